package remote

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/cluster"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/internal/peers"
	"github.com/keyactor/keyactor/api/remote/internal/link"
)

const (
	tickInterval = 500 * time.Millisecond
	// longPause is a stop of this process after which others may have given up on it.
	longPause = link.SilenceLimit - 3*tickInterval
)

// FleetOptions configures a [Fleet]. The zero value works.
type FleetOptions struct {
	// Members are the first ones, as for [Fleet.SetMembers]. Default: this process alone.
	Members []string
}

// Fleet is a group of processes that share out the keys of their caches, memos and
// paginators. Give it to each as its option Peers. It is safe for concurrent use.
//
// Each key has one owner, which loads and keeps it. The other members ask that owner,
// and load for themselves only while it cannot be reached. An invalidation goes to all.
// A member that has missed one is emptied when it can be reached again.
type Fleet struct {
	door
	host *host
	self string
	ring atomic.Pointer[ring]
	// lastTick is when this process was last known to be running.
	lastTick atomic.Int64

	mu      sync.Mutex
	members []*member
	peers   map[string]*peer
}

type door = peers.Door

// NewFleet creates a fleet, which lasts until the runtime closes.
func NewFleet(rt *api.Runtime, options FleetOptions) (*Fleet, error) {
	h, err := hostOf(rt)
	if err != nil {
		return nil, err
	}
	for _, address := range options.Members {
		if err = link.CheckAddress(address); err != nil {
			return nil, err
		}
	}
	f := &Fleet{host: h, self: h.env.System.Address(), peers: map[string]*peer{}}
	f.door = f.admitMember
	f.ring.Store(newRing([]string{f.self}))
	f.lastTick.Store(h.env.Now())
	f.SetMembers(options.Members...)
	h.server.addFleet(f)
	h.env.Repeat("fleet", tickInterval, f.tick)
	return f, nil
}

// SetMembers replaces the list of members. Give every member the same list, with each address
// as that process's ActorSystem.Address returns it. A process that is not in its own list owns
// no key, and an empty list stands for this process alone. An address without a port is logged and left out.
//
// No later read gets a value whose key has changed hands.
func (f *Fleet) SetMembers(addresses ...string) {
	addresses = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(addresses))), func(address string) bool {
		err := link.CheckAddress(address)
		if err != nil {
			f.host.warn("fleet member left out", "fleet", "", err)
		}
		return err != nil
	})
	if len(addresses) == 0 {
		addresses = []string{f.self}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	before, after := f.ring.Load(), newRing(addresses)
	if slices.Equal(before.addresses, after.addresses) {
		return
	}
	for _, m := range f.members {
		m.sweep(func(place []byte) bool { return before.owner(place) != f.self || after.owner(place) != f.self })
	}
	for _, address := range addresses {
		f.meet(address)
	}
	f.ring.Store(after)
}

// Follow keeps the members in step with the cluster's, until the runtime closes. Call it once,
// when the cluster has started. All its members should have the fleet's caches.
func (f *Fleet) Follow(c *cluster.Cluster) {
	var mu sync.Mutex
	var heard bool
	set := func(members cluster.Members, news bool) {
		mu.Lock()
		defer mu.Unlock()
		if heard && !news {
			return
		}
		heard = heard || news
		addresses := make([]string, len(members))
		for i, member := range members {
			addresses[i] = member.Address()
		}
		f.SetMembers(addresses...)
	}
	stream := c.ActorSystem.EventStream
	subscription := stream.Subscribe(func(event any) {
		if topology, ok := event.(*cluster.ClusterTopology); ok {
			set(topology.Members, true)
		}
	})
	context.AfterFunc(f.host.running, func() { stream.Unsubscribe(subscription) })
	set(c.MemberList.Members().Members(), false)
}

func (f *Fleet) tick() time.Duration {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.noticePause()
	for _, p := range f.peers {
		if !p.failing {
			f.catchUp(p)
		}
	}
	return tickInterval
}

func (f *Fleet) wasPaused(now int64) bool { return now-f.lastTick.Load() > int64(longPause) }

// noticePause empties this process after a freeze, in which it may have missed invalidations. It is called with the lock held.
func (f *Fleet) noticePause() {
	now := f.host.env.Now()
	if f.wasPaused(now) {
		for _, m := range f.members {
			m.sweep(nil)
		}
	}
	f.lastTick.Store(now)
}

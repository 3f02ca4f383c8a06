package remote

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/remote"
	"github.com/keyactor/keyactor/messages"
)

// beginClosing returns once the runtime refuses new calls to the cache. It must have work to wait for.
func beginClosing(n *node, c *cache) (closed <-chan error) {
	done := make(chan error, 1)
	go func() { done <- n.rt.Close(n.t.Context()) }()
	eventually(n.t, "the runtime was closing", func() bool { return errors.Is(errOf(c.Invalidate(n.t.Context(), "none")), api.ErrClosed) })
	return done
}

func TestCloseWaitsUntilItsRepliesHaveArrived(t *testing.T) {
	large, gate := strings.Repeat("x", 4<<20), make(chan struct{})
	server, client, served, pid := servedCache(t, func(context.Context, string) (string, error) { <-gate; return large, nil }, cacheOptions{})
	future := client.system.Root.RequestFuture(pid, &messages.Get{Key: "k"}, patience)
	eventually(t, "the request arrived", func() bool { return served.Stats().Waiters == 1 })
	closed := beginClosing(server, served)
	close(gate)
	isErr(t, <-closed, nil)
	server.unplug()
	got := reply[messages.Value](t, future)
	isErr(t, got.Err, nil)
	equal(t, "the value is whole", got.Value == large, true)
}

func TestAnOwnerThatIsClosingCostsALocalLoad(t *testing.T) {
	g := newGroup(t, cacheOptions{})
	leaving := g.nodes[2]
	busy := must(api.NewCache(leaving.rt, "busy", blocking, cacheOptions{}))
	leaving.system.Root.Send(busy.PID(), &messages.Get{Key: "slow"})
	beginClosing(leaving, busy)
	for _, key := range allKeys() {
		entry, err := g.caches[0].GetEntry(t.Context(), key)
		isErr(t, err, nil)
		equal(t, "entry", entry.Value, g.current(key))
	}
	values, err := g.caches[1].GetMany(t.Context(), allKeys(), func(_ context.Context, keys []string) (map[string]string, error) {
		values := map[string]string{}
		for _, key := range keys {
			values[key] = g.current(key)
		}
		return values, nil
	})
	isErr(t, err, nil)
	equal(t, "values", len(values), keyCount)
	g.readAll(0, 1)
}

func TestAPutThatMissesItsOwnerCannotUndoALaterWrite(t *testing.T) {
	n, other, gate := newNode(t), newNode(t), make(chan struct{})
	impostor(other, func(ctx actor.Context, _ *anypb.Any) {
		<-gate
		ctx.Respond(&anypb.Any{TypeUrl: "keyactor/refused"})
	})
	fleet := must(remote.NewFleet(n.rt, remote.FleetOptions{Members: []string{n.address, other.address}}))
	c := must(api.NewCache(n.rt, "cache", echo, cacheOptions{Peers: fleet}))
	var puts, removals []*actor.Future
	for _, key := range allKeys() {
		puts = append(puts, n.system.Root.RequestFuture(c.PID(), &messages.Put{Key: key, Value: "old"}, patience))
		removals = append(removals, n.system.Root.RequestFuture(c.PID(), &messages.Invalidate{Key: key}, patience))
	}
	close(gate)
	for i, key := range allKeys() {
		isErr(t, reply[messages.Value](t, puts[i]).Err, nil)
		isErr(t, reply[messages.Invalidated](t, removals[i]).Err, nil)
		equal(t, "value", must(c.Get(t.Context(), key)), "of "+key)
	}
}

func TestAMemberThatLacksTheCacheIsLoggedOnce(t *testing.T) {
	g := newGroup(t, cacheOptions{})
	added := must(api.NewCache(g.nodes[0].rt, "added", echo, cacheOptions{Peers: g.fleets[0]}))
	for _, key := range allKeys() {
		equal(t, "value", must(added.Get(t.Context(), key)), "of "+key)
	}
	equal(t, "warnings", g.nodes[0].logs.FilterMessage("fleet member refused a request").Len(), 1)
}

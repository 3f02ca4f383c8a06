// Package events delivers a runtime's events without ever delaying their source.
package events

import (
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/keyactor/keyactor/internal/engine/gauge"
	"github.com/keyactor/keyactor/messages"
)

// kindLimit is how many kinds a set has room for.
const kindLimit = 32

// kindSet has one bit for each kind.
type kindSet = uint32

// Bus fans events out to subscribers, each of which has its own bounded queue.
type Bus struct {
	// OnCrash is told when a subscriber panics or exits.
	OnCrash func(*messages.CrashError)

	wanted      atomic.Uint32
	subscribers atomic.Pointer[[]*subscriber]
	changing    sync.Mutex

	delivering gauge.Gauge
	dropped    atomic.Int64
}

// Wants reports whether anyone subscribes to the kind. Ask before building an event.
func (b *Bus) Wants(kind messages.Kind) bool { return b.wanted.Load()&(1<<kind) != 0 }

// Publish queues the event for those who want it.
func (b *Bus) Publish(event messages.Event) {
	kind := event.Kind()
	for _, s := range b.current() {
		if s.kinds&(1<<kind) != 0 {
			s.offer(event)
		}
	}
}

// Subscribe calls handle with the events of the given kinds, or of all kinds.
func (b *Bus) Subscribe(handle func(messages.Event), kinds ...messages.Kind) (cancel func()) {
	s := &subscriber{bus: b, handle: handle}
	for _, kind := range kinds {
		s.kinds |= 1 << kind
	}
	if len(kinds) == 0 {
		s.kinds = math.MaxUint32
	}
	b.change(func(all []*subscriber) []*subscriber { return append(all, s) })
	return func() {
		b.change(func(all []*subscriber) []*subscriber {
			return slices.DeleteFunc(all, func(other *subscriber) bool { return other == s })
		})
		s.cancel()
	}
}

// Dropped returns how many events subscribers have missed by being slow or by crashing.
func (b *Bus) Dropped() int64 { return b.dropped.Load() }

// Close delivers what is queued until ctx ends, and then cancels every subscription.
func (b *Bus) Close(ctx context.Context) {
	_ = b.delivering.Wait(ctx)
	b.change(func(all []*subscriber) []*subscriber {
		for _, s := range all {
			b.dropped.Add(int64(s.cancel()))
		}
		return nil
	})
}

func (b *Bus) current() []*subscriber {
	if all := b.subscribers.Load(); all != nil {
		return *all
	}
	return nil
}

func (b *Bus) change(edit func([]*subscriber) []*subscriber) {
	b.changing.Lock()
	defer b.changing.Unlock()
	all := edit(slices.Clone(b.current()))
	var wanted kindSet
	for _, s := range all {
		wanted |= s.kinds
	}
	b.subscribers.Store(&all)
	b.wanted.Store(wanted)
}

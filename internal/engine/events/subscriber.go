package events

import (
	"runtime/debug"
	"sync"

	"github.com/keyactor/keyactor/internal/fifo"
	"github.com/keyactor/keyactor/messages"
)

// How many undelivered events a subscriber may have: of halts, and of each other kind.
const (
	maxQueuedHalts   = 100_000
	maxQueuedPerKind = 4096
)

// subscriber has a goroutine only while it has events. Halts overtake the rest.
type subscriber struct {
	bus    *Bus
	handle func(messages.Event)
	kinds  kindSet

	mu                 sync.Mutex
	halts, others      fifo.Queue[messages.Event]
	queued             [kindLimit]int
	running, cancelled bool
}

func (s *subscriber) offer(event messages.Event) {
	kind := event.Kind()
	queue, limit := &s.others, maxQueuedPerKind
	if kind == messages.KindHalted {
		queue, limit = &s.halts, maxQueuedHalts
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.cancelled {
		return
	}
	if s.queued[kind] == limit {
		s.bus.dropped.Add(1)
		return
	}
	s.queued[kind]++
	queue.Push(event)
	if !s.running {
		s.running = true
		s.bus.delivering.Add(1)
		go s.deliver()
	}
}

func (s *subscriber) deliver() {
	crashed := true
	defer func() {
		if !crashed {
			s.bus.delivering.Add(-1)
			return
		}
		s.bus.dropped.Add(1)
		s.bus.OnCrash(&messages.CrashError{Value: recover(), Stack: debug.Stack()})
		go s.deliver()
	}()
	for event, ok := s.next(); ok; event, ok = s.next() {
		s.handle(event)
	}
	crashed = false
}

func (s *subscriber) next() (messages.Event, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	event, ok := s.halts.Pop()
	if !ok {
		event, ok = s.others.Pop()
	}
	if ok {
		s.queued[event.Kind()]--
	}
	s.running = ok
	return event, ok
}

// cancel discards the queued events and returns their number.
func (s *subscriber) cancel() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	discarded := s.halts.Len() + s.others.Len()
	s.halts, s.others = fifo.Queue[messages.Event]{}, fifo.Queue[messages.Event]{}
	s.cancelled = true
	return discarded
}

package supervisor

import (
	"context"
	"sync"
	"time"

	"github.com/keyactor/keyactor/internal/engine"
)

const (
	// deliveriesPerTick keeps a mass expiry from holding up restarts.
	deliveriesPerTick = 512
	// minTickGap lets deadlines that are close together share a tick. Readers
	// check the clock themselves, so it delays only the freeing of memory.
	minTickGap = time.Millisecond
)

// Deadline is a place in the supervisor's schedule. It is embedded in a record,
// so that a sleeping key needs no timer.
type Deadline[K comparable] struct {
	Key K
	// position is one more than the index in the heap; zero is unscheduled.
	position  int32
	cancelled bool
}

// tick asks the supervisor's actor to deliver what is due.
type tick struct{ delivered chan struct{} }

type deadlines[K comparable] struct {
	mu      sync.Mutex
	heap    deadlineHeap[K]
	timer   *time.Timer
	alarmAt int64
	closed  bool
}

// Schedule sends [Expiry] to the deadline's key at the given time, in place of
// any earlier time. It does nothing after Cancel.
func (s *Supervisor[K]) Schedule(deadline *Deadline[K], at int64) {
	d := &s.deadlines
	d.mu.Lock()
	defer d.mu.Unlock()
	if deadline.cancelled || d.closed {
		return
	}
	d.heap.remove(deadline)
	d.heap.push(deadline, at)
	s.armLocked(at)
}

// Cancel takes the deadline off the schedule for good.
func (s *Supervisor[K]) Cancel(deadline *Deadline[K]) {
	d := &s.deadlines
	d.mu.Lock()
	defer d.mu.Unlock()
	deadline.cancelled = true
	if !d.closed {
		d.heap.remove(deadline)
	}
}

// Overdue reports whether a deadline has come that may not have been delivered.
func (s *Supervisor[K]) Overdue() bool {
	d := &s.deadlines
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.alarmAt <= s.env.Now() || (len(d.heap) > 0 && d.heap[0].at <= s.env.Now())
}

// DeliverDue returns once every deadline that has come is handled by its key.
func (s *Supervisor[K]) DeliverDue(ctx context.Context) error {
	delivered := make(chan struct{})
	s.process.SendUserMessage(s.pid, tick{delivered})
	select {
	case <-delivered:
		s.Broadcast(nil)
	case <-ctx.Done():
		return ctx.Err()
	case <-s.env.Lifetime.Done():
		return s.env.Admit(ctx)
	}
	return nil
}

func (s *Supervisor[K]) onTick(t tick) {
	now := s.env.Now()
	for range deliveriesPerTick {
		key, due := s.deadlines.popDue(now)
		if !due {
			s.rearm()
			if t.delivered != nil {
				close(t.delivered)
			}
			return
		}
		s.Send(key, Expiry{})
	}
	s.process.SendUserMessage(s.pid, t)
}

func (s *Supervisor[K]) rearm() {
	d := &s.deadlines
	d.mu.Lock()
	defer d.mu.Unlock()
	d.alarmAt = engine.Never
	if len(d.heap) > 0 {
		s.armLocked(max(d.heap[0].at, s.env.Now()+int64(minTickGap)))
	}
}

func (s *Supervisor[K]) armLocked(at int64) {
	d := &s.deadlines
	if at >= d.alarmAt {
		return
	}
	d.alarmAt = at
	wait := time.Duration(at - s.env.Now())
	if d.timer == nil {
		d.timer = time.AfterFunc(wait, func() { s.process.SendUserMessage(s.pid, tick{}) })
	} else {
		d.timer.Reset(wait)
	}
}

func (d *deadlines[K]) popDue(now int64) (key K, due bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.heap) == 0 || d.heap[0].at > now {
		return key, false
	}
	first := d.heap[0].deadline
	d.heap.remove(first)
	return first.Key, true
}

func (d *deadlines[K]) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.heap, d.closed = nil, true
	if d.timer != nil {
		d.timer.Stop()
	}
}

package upstream

import (
	"container/heap"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/engine/waits"
)

// Gate limits how many loads run at once, and starts the others in order.
type Gate struct {
	env   *engine.Env
	limit int64
	// taken counts the slots in use. A loan takes none.
	taken atomic.Int64
	// waiting counts the loads that found no slot, and queued those of them that are in the queue.
	waiting, queued atomic.Int64
	arrivals        atomic.Int64
	// movedAt is when the queue last moved.
	movedAt atomic.Int64
	// pace is nil without a breaker.
	pace *pace

	mu    sync.Mutex
	queue queue
	loans loans
}

// NewGate returns a gate with that many slots.
func NewGate(env *engine.Env, limit int) *Gate { return &Gate{env: env, limit: int64(limit)} }

// Waiting returns how many loads have yet to get a slot.
func (g *Gate) Waiting() int64 { return g.waiting.Load() }

// Slot is one load's dealings with a gate.
type Slot struct {
	gate *Gate
	job  engine.Job
	node *waits.Node

	state atomic.Int32
	// index is the place in the queue's heap.
	index   int32
	arrival int64
	// startedAt is zero unless the load had to wait.
	startedAt atomic.Int64
	// The gate's lock guards these.
	lender, borrower *Slot
}

// The states of a slot after Enter.
const (
	// turnedBack is between an Enter that failed and Queue.
	turnedBack = iota + 1
	queued
	running
	// entangled is running for a load that has a loan, or has waited for another computation.
	entangled
	over
)

// Bind readies the slot for a job. The node stands for the job in the graph of waits, and may be nil.
func (s *Slot) Bind(gate *Gate, job engine.Job, node *waits.Node) {
	if s.gate, s.job, s.node = gate, job, node; node != nil {
		node.Owner = s
	}
}

// Enter starts the job if a slot is free and no one is ahead. Otherwise it
// reports false, and fixes the place that Queue will give it.
func (s *Slot) Enter() bool {
	g := s.gate
	if g.pace != nil {
		g.mu.Lock()
		defer g.mu.Unlock()
	}
	if g.queued.Load() == 0 && g.take() {
		s.state.Store(running)
		g.env.Work(s.job)
		return true
	}
	s.arrival = g.arrivals.Add(1)
	g.waiting.Add(1)
	s.state.Store(turnedBack)
	return false
}

// Queue follows an Enter that failed. The job starts on its turn, unless it is withdrawn.
func (s *Slot) Queue() {
	g := s.gate
	g.mu.Lock()
	defer g.mu.Unlock()
	if s.state.CompareAndSwap(turnedBack, queued) {
		heap.Push(&g.queue, s)
		g.queued.Add(1)
		g.dispatch()
		g.offerLoans()
	}
}

// Waiting reports whether the load has asked for a slot and has none yet.
func (s *Slot) Waiting() bool {
	state := s.state.Load()
	return state == turnedBack || state == queued
}

// Withdraw ends the wait for a slot, and reports whether there was one. If so, the job never starts.
func (s *Slot) Withdraw() bool {
	if !s.Waiting() {
		return false
	}
	g := s.gate
	g.mu.Lock()
	defer g.mu.Unlock()
	if !s.Waiting() {
		return false
	}
	g.endWait(s)
	s.state.Store(over)
	return true
}

// Release frees the slot of a job that has ended, or ends its wait.
func (s *Slot) Release() {
	g := s.gate
	if s.state.CompareAndSwap(running, over) {
		if g.taken.Add(-1); g.queued.Load() == 0 {
			return
		}
	} else if s.Withdraw() {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if s.state.Swap(over) == entangled {
		g.disentangle(s)
	}
	g.dispatch()
}

// StartedAt returns when the job started, given when it was made.
func (s *Slot) StartedAt(madeAt int64) int64 { return max(madeAt, s.startedAt.Load()) }

// TimeoutAt returns when a load that may run for the limit times out, as far as
// is known now. One that waits does so only if the queue stands still for twice
// the limit, which takes loads that ignore their own timeouts.
func (s *Slot) TimeoutAt(madeAt int64, limit time.Duration) int64 {
	if s.Waiting() {
		return engine.After(engine.After(max(madeAt, s.gate.movedAt.Load()), limit), limit)
	}
	return engine.After(s.StartedAt(madeAt), limit)
}

// take needs the lock in a paced gate.
func (g *Gate) take() bool {
	limit := g.limit
	if g.pace != nil {
		limit = min(limit, g.pace.limit(g.env.Now(), g.taken.Load()))
	}
	for taken := g.taken.Load(); taken < limit; taken = g.taken.Load() {
		if g.taken.CompareAndSwap(taken, taken+1) {
			return true
		}
	}
	return false
}

// dispatch gives the free slots to the queue. Queue raises queued and then looks for a
// slot, and Release frees one and then reads queued, so one of them sees the other.
func (g *Gate) dispatch() {
	for len(g.queue) > 0 && g.take() {
		g.start(g.queue[0], running)
	}
	if g.pace != nil && len(g.queue) > 0 && g.pace.window < g.limit {
		g.awaitNextStep()
	}
}

func (g *Gate) start(s *Slot, state int32) {
	g.endWait(s)
	now := g.env.Now()
	g.movedAt.Store(now)
	s.startedAt.Store(now)
	s.state.Store(state)
	g.env.Work(s.job)
}

func (g *Gate) endWait(s *Slot) {
	g.waiting.Add(-1)
	if s.state.Load() == queued {
		heap.Remove(&g.queue, int(s.index))
		g.queued.Add(-1)
	}
}

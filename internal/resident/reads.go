package resident

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
)

// readBatch is how many records are queued before the actor is woken for them alone.
const readBatch = 4096

type queuedRead[E any] struct {
	entry   *E
	marks   *Marks
	lastHit int64
}

// Reads lists the records that were hit since the policy last heard of
// them. A record joins once, so further hits cost nothing and none is lost.
type Reads[E any] struct {
	// Wanted is false for a policy that looks at the marks itself.
	Wanted bool

	filled atomic.Bool
	mu     sync.Mutex
	queued []queuedRead[E]
	// spare belongs to the actor.
	spare []queuedRead[E]
}

// push reports whether the read completed a batch.
func (q *Reads[E]) push(entry *E, marks *Marks) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.queued = append(q.queued, queuedRead[E]{entry: entry, marks: marks})
	q.filled.Store(true)
	return len(q.queued) == readBatch
}

// Drain passes on the queued entries in the order of their latest hits.
func (q *Reads[E]) Drain(read func(*E)) {
	if !q.filled.Load() {
		return
	}
	q.mu.Lock()
	batch := q.queued
	q.queued, q.spare = q.spare, nil
	q.filled.Store(false)
	q.mu.Unlock()

	for i := range batch {
		batch[i].marks.Unqueue()
		batch[i].lastHit = batch[i].marks.Last()
	}
	slices.SortStableFunc(batch, func(a, b queuedRead[E]) int { return cmp.Compare(a.lastHit, b.lastHit) })
	for _, queued := range batch {
		read(queued.entry)
	}
	clear(batch)
	q.spare = batch[:0]
}

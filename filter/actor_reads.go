package filter

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/keyactor/keyactor/internal/hitcount"
)

// readBatch is how many records are queued before the actor is woken for them alone.
const readBatch = 4096

type queuedRead struct {
	entry   *Entry
	marks   *hitcount.Marks
	lastHit int64
}

// reads lists the records that were hit since the policy last heard of
// them. A record joins once, so further hits cost nothing and none is lost.
type reads struct {
	// wanted is false for a policy that looks at the marks itself.
	wanted bool

	filled atomic.Bool
	mu     sync.Mutex
	queued []queuedRead
	// spare belongs to the actor.
	spare []queuedRead
}

// push reports whether the read completed a batch.
func (q *reads) push(entry *Entry, marks *hitcount.Marks) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.queued = append(q.queued, queuedRead{entry: entry, marks: marks})
	q.filled.Store(true)
	return len(q.queued) == readBatch
}

// drain passes on the queued entries in the order of their latest hits.
func (q *reads) drain(read func(*Entry)) {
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
	slices.SortStableFunc(batch, func(a, b queuedRead) int { return cmp.Compare(a.lastHit, b.lastHit) })
	for _, queued := range batch {
		read(queued.entry)
	}
	clear(batch)
	q.spare = batch[:0]
}

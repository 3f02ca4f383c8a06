package api

import (
	"fmt"
	"slices"
	"sync"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/keyactor/keyactor/api/internal/cursor"
)

// directoryOverhead is about what a filter takes in a directory, whose key is the cache's own string.
const directoryOverhead = 110

// directory finds a filter's key from the handle in its cursors, for as long as the filter has a result.
type directory struct {
	filters *xsync.Map[cursor.Handle, listedFilter]
	writes  toldWrites
}

type listedFilter struct {
	key string
	// listings has more than one while a result is being replaced.
	listings []any
}

func newDirectory() *directory {
	return &directory{filters: xsync.NewMap[cursor.Handle, listedFilter](), writes: toldWrites{filters: map[cursor.Handle]*writeQueue{}}}
}

func (d *directory) keyOf(handle cursor.Handle) (key string, ok bool) {
	filter, ok := d.filters.Load(handle)
	return filter.key, ok
}

func (d *directory) add(handle cursor.Handle, key string, listing any) {
	d.filters.Compute(handle, func(filter listedFilter, _ bool) (listedFilter, xsync.ComputeOp) {
		return listedFilter{key, append(filter.listings, listing)}, xsync.UpdateOp
	})
}

// remove accepts a nil directory.
func (d *directory) remove(handle cursor.Handle, listing any) {
	if d == nil {
		return
	}
	d.filters.Compute(handle, func(filter listedFilter, _ bool) (listedFilter, xsync.ComputeOp) {
		if filter.listings = slices.DeleteFunc(filter.listings, func(l any) bool { return l == listing }); len(filter.listings) == 0 {
			return filter, xsync.DeleteOp
		}
		return filter, xsync.UpdateOp
	})
}

// toldWrites knows the Put and Invalidate messages that have no reply yet. A read
// by cursor does not go through the filter's actor, so without this it could
// overtake a write that its sender sent before.
type toldWrites struct {
	mu      sync.Mutex
	filters map[cursor.Handle]*writeQueue
}

// writeQueue counts one filter's writes, which its actor finishes in the order that they came.
type writeQueue struct {
	begun, finished int
	reads           []heldRead
}

type heldRead struct {
	// due is how many writes had begun when the read came.
	due  int
	read func()
}

func (w *toldWrites) begin(handle cursor.Handle) (done func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	queue := w.filters[handle]
	if queue == nil {
		queue = &writeQueue{}
		w.filters[handle] = queue
	}
	queue.begun++
	return func() {
		for _, held := range w.finish(handle, queue) {
			held.read()
		}
	}
}

func (w *toldWrites) finish(handle cursor.Handle, queue *writeQueue) (due []heldRead) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if queue.finished++; queue.finished == queue.begun {
		delete(w.filters, handle)
	}
	count := 0
	for count < len(queue.reads) && queue.reads[count].due <= queue.finished {
		count++
	}
	due, queue.reads = queue.reads[:count], queue.reads[count:]
	return due
}

// after calls read once the filter's writes so far are done, which may be at once.
func (w *toldWrites) after(handle cursor.Handle, maxWaiters int, read func()) error {
	held, err := w.hold(handle, maxWaiters, read)
	if !held && err == nil {
		read()
	}
	return err
}

func (w *toldWrites) hold(handle cursor.Handle, maxWaiters int, read func()) (held bool, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	queue := w.filters[handle]
	if queue == nil {
		return false, nil
	}
	if len(queue.reads) >= maxWaiters {
		return false, fmt.Errorf("%w: %d pages wait for a write of the filter, which is MaxWaiters", ErrOverloaded, maxWaiters)
	}
	queue.reads = append(queue.reads, heldRead{queue.begun, read})
	return true, nil
}

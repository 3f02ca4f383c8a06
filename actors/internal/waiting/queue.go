package waiting

import (
	"iter"
	"sync/atomic"

	"github.com/keyactor/keyactor/internal/engine/waits"
)

// Place is a request's place in a queue of waiters. It is embedded in the
// Request, so that a caller can leave from the middle at no cost.
type Place[T any] struct {
	waiter     T
	prev, next *Place[T]
	Queued     bool
	// Caller is the computation that the request comes from, if any.
	Caller *waits.Node
}

// Queue is one key's queue, first come first served.
type Queue[T any] struct {
	graph *waits.Graph
	// total counts the waiters of all keys.
	total *atomic.Int64
	// Node stands for the key in the graph.
	Node waits.Node

	first, last *Place[T]
	Count       int
}

// Join queues the waiter, and reports false instead if it would wait for itself.
func (w *Queue[T]) Join(p *Place[T], waiter T) bool {
	if p.Caller != nil && !w.graph.Begin(p.Caller, &w.Node) {
		return false
	}
	p.waiter, p.prev, p.Queued = waiter, w.last, true
	if w.last == nil {
		w.first = p
	} else {
		w.last.next = p
	}
	w.last = p
	w.Count++
	w.total.Add(1)
	return true
}

// Leave does nothing for a place that is not queued.
func (w *Queue[T]) Leave(p *Place[T]) {
	if !p.Queued {
		return
	}
	if p.prev == nil {
		w.first = p.next
	} else {
		p.prev.next = p.next
	}
	if p.next == nil {
		w.last = p.prev
	} else {
		p.next.prev = p.prev
	}
	p.prev, p.next, p.Queued = nil, nil, false
	w.Count--
	w.total.Add(-1)
	if p.Caller != nil {
		w.graph.End(p.Caller, &w.Node)
	}
}

// All lists the waiters in order. The current one may leave meanwhile.
func (w *Queue[T]) All() iter.Seq[T] {
	return func(yield func(T) bool) {
		for p := w.first; p != nil; {
			next := p.next
			if !yield(p.waiter) {
				return
			}
			p = next
		}
	}
}

// NewQueue returns an empty queue. The total counts the waiters of all keys.
func NewQueue[T any](graph *waits.Graph, total *atomic.Int64) Queue[T] {
	return Queue[T]{graph: graph, total: total}
}

// First returns the waiter whose turn is next. The queue must not be empty.
func (w *Queue[T]) First() T { return w.first.waiter }

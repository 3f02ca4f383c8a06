package actors

import (
	"iter"
	"sync/atomic"

	"github.com/keyactor/keyactor/internal/waits"
)

// place is a request's place in a queue of waiters. It is embedded in the
// request, so that a caller can leave from the middle at no cost.
type place[T any] struct {
	waiter     T
	prev, next *place[T]
	queued     bool
	// caller is the computation that the request comes from, if any.
	caller *waits.Node
}

// waiters is one key's queue, first come first served.
type waiters[T any] struct {
	graph *waits.Graph
	// total counts the waiters of all keys.
	total *atomic.Int64
	// node stands for the key in the graph.
	node waits.Node

	first, last *place[T]
	count       int
}

// join queues the waiter, and reports false instead if it would wait for itself.
func (w *waiters[T]) join(p *place[T], waiter T) bool {
	if p.caller != nil && !w.graph.Begin(p.caller, &w.node) {
		return false
	}
	p.waiter, p.prev, p.queued = waiter, w.last, true
	if w.last == nil {
		w.first = p
	} else {
		w.last.next = p
	}
	w.last = p
	w.count++
	w.total.Add(1)
	return true
}

// leave does nothing for a place that is not queued.
func (w *waiters[T]) leave(p *place[T]) {
	if !p.queued {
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
	p.prev, p.next, p.queued = nil, nil, false
	w.count--
	w.total.Add(-1)
	if p.caller != nil {
		w.graph.End(p.caller, &w.node)
	}
}

// all lists the waiters in order. The current one may leave meanwhile.
func (w *waiters[T]) all() iter.Seq[T] {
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

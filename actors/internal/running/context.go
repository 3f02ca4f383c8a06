// Package running describes the work that a key actor has in progress: its
// context, and its line in a census.
package running

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/internal/engine/waits"
	"github.com/keyactor/keyactor/internal/loan"
)

// Work is the context of a computation. It has the values of the caller
// that started it, and the computation's node in the graph of waits.
//
// Work that never asks whether it has ended, as a quick loader, needs no real context, so that is made on demand.
type Work struct {
	caller endless
	graph  *waits.Graph
	Node   waits.Node

	mu    sync.Mutex
	made  atomic.Pointer[cancellable]
	ended atomic.Bool
	cause error
}

type cancellable struct {
	context.Context
	cancel context.CancelCauseFunc
}

// StepsKey is the key under which a context has its request's steps. They do not
// pass to another computation: a loader, say, serves other requests too.
type StepsKey struct{}

// Detach makes w a context that does not end with the caller's.
func (w *Work) Detach(caller context.Context, graph *waits.Graph) {
	// A router's context may serve another request before the work ends, so its loan is taken now.
	w.graph, w.caller = graph, endless{loan.Values(caller)}
}

// Cancel ends the context, unless it has ended.
func (w *Work) Cancel(cause error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.ended.Load() {
		return
	}
	w.cause = cause
	w.ended.Store(true)
	if made := w.made.Load(); made != nil {
		made.cancel(cause)
	}
}

func (w *Work) onDemand() *cancellable {
	if made := w.made.Load(); made != nil {
		return made
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.made.Load() == nil {
		made := &cancellable{}
		if made.Context, made.cancel = context.WithCancelCause(&w.caller); w.ended.Load() {
			made.cancel(w.cause)
		}
		w.made.Store(made)
	}
	return w.made.Load()
}

// Deadline implements [context.Context].
func (w *Work) Deadline() (time.Time, bool) { return w.caller.Deadline() }

// Done implements [context.Context].
func (w *Work) Done() <-chan struct{} { return w.onDemand().Done() }

// Err implements [context.Context]. context.Cause asks it first, and so finds the real context afterwards.
func (w *Work) Err() error {
	if !w.ended.Load() {
		return nil
	}
	return w.onDemand().Err()
}

// endless is [context.WithoutCancel] without an allocation of its own. It serves only
// as the parent of a context that can be cancelled, which hides the caller's cause.
type endless struct{ context.Context }

func (*endless) Deadline() (none time.Time, ok bool) { return none, false }
func (*endless) Done() <-chan struct{}               { return nil }
func (*endless) Err() error                          { return nil }

// Value implements [context.Context].
func (w *Work) Value(key any) any {
	switch key {
	case w.graph:
		return &w.Node
	case StepsKey{}, loan.Key:
		return nil
	}
	if made := w.made.Load(); made != nil {
		return made.Value(key)
	}
	return w.caller.Value(key)
}

package bridge

import (
	"context"
	"sync"
)

// Locals is a context that also has the values that a router keeps for a request,
// so that a scope can read what authentication has left there.
type Locals struct {
	context.Context
	mu  sync.Mutex
	get func(key any) any
}

// WithLocals adds a router's values to ctx, until Close.
func WithLocals(ctx context.Context, get func(key any) any) *Locals {
	return &Locals{Context: ctx, get: get}
}

// Value implements [context.Context].
func (l *Locals) Value(key any) any {
	if value := l.Context.Value(key); value != nil {
		return value
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.get == nil {
		return nil
	}
	return l.get(key)
}

// Close takes the values away. A context can outlive its request, and the router
// then holds another caller's values in the same place.
func (l *Locals) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.get = nil
}

// Restore returns the context for outer middleware once a handler has returned.
// That handler was given one context, and left last in the router. What it added
// stays, while its claim and its deadline go.
func Restore(outer, given, last context.Context) context.Context {
	return &restored{Context: outer, given: given, last: context.WithoutCancel(last)}
}

type restored struct {
	context.Context
	given, last context.Context
}

func (r *restored) Value(key any) any {
	if value := r.Context.Value(key); value != nil || r.given.Value(key) != nil {
		return value
	}
	return r.last.Value(key)
}

package engine

import (
	"context"
	"runtime/pprof"
	"slices"
)

// Tracer is told of each computation of the named component, on its worker, and of
// each step within one. That runs with the context which the tracer returns.
type Tracer func(ctx context.Context, name string, subject Subject) (_ context.Context, end func(error))

// Subject tells the kinds of traced work apart. The zero value is a plain computation.
type Subject struct {
	// Step is the name of a request's step.
	Step string
	// Resumed marks a request's work that has taken over from an earlier attempt.
	Resumed bool
}

// AddTracer installs a tracer until remove is called.
func (e *Env) AddTracer(tracer Tracer) (remove func()) {
	e.changeTracers(func(all []*Tracer) []*Tracer { return append(all, &tracer) })
	return func() {
		e.changeTracers(func(all []*Tracer) []*Tracer {
			return slices.DeleteFunc(all, func(other *Tracer) bool { return other == &tracer })
		})
	}
}

func (e *Env) changeTracers(edit func([]*Tracer) []*Tracer) {
	for {
		old := e.tracers.Load()
		var all []*Tracer
		if old != nil {
			all = slices.Clone(*old)
		}
		if all = edit(all); e.tracers.CompareAndSwap(old, &all) {
			return
		}
	}
}

// Span is a computation as the tracers see it. The zero value is not traced.
type Span struct{ ends []func(error) }

// Begin tells the tracers that a computation starts, and returns its context.
func (s *Span) Begin(ctx context.Context, env *Env, name string) context.Context {
	// A worker that is used again still has the profiler labels of an earlier caller.
	pprof.SetGoroutineLabels(ctx)
	return s.BeginOn(ctx, env, name, Subject{})
}

// BeginOn is Begin for any subject, and leaves the profiler's labels alone.
func (s *Span) BeginOn(ctx context.Context, env *Env, name string, subject Subject) context.Context {
	if all := env.tracers.Load(); all != nil {
		for _, tracer := range *all {
			var end func(error)
			ctx, end = (*tracer)(ctx, name, subject)
			s.ends = append(s.ends, end)
		}
	}
	return ctx
}

// End tells the tracers how the computation ended. Later calls do nothing.
func (s *Span) End(err error) {
	ends := s.ends
	s.ends = nil
	for _, end := range slices.Backward(ends) {
		// A tracer's panic must not cost the computation its result.
		_ = Guard(func() error { end(err); return nil })
	}
}

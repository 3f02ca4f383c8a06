package idempotency

import (
	"context"
	"net/http"
	"slices"

	"github.com/keyactor/keyactor/messages"
)

// Protects reports whether [Middleware.Wrap] would do more than pass the request
// on. It is for adapters, which can then leave other requests alone.
func (m *Middleware) Protects(r *http.Request) bool {
	keys := r.Header[m.options.Header]
	if !slices.Contains(m.options.Methods, r.Method) || len(keys) == 0 && m.options.Optional {
		return false
	}
	outer := attemptOf(r.Context())
	if outer == nil || outer.middleware.tracker != m.tracker {
		return true
	}
	_, id, problem := m.identify(r, keys)
	return problem != nil || id != outer.id
}

// Serve is [Middleware.Wrap] for adapters whose protocol has errors of its own.
// It returns a refusal instead of calling WriteError.
func (m *Middleware) Serve(next http.Handler, w http.ResponseWriter, r *http.Request) (refusal *Problem) {
	if !m.Protects(r) {
		next.ServeHTTP(w, r)
		return nil
	}
	silent := *m
	silent.options.WriteError = func(_ http.ResponseWriter, _ *http.Request, problem Problem) { refusal = &problem }
	silent.Wrap(next).ServeHTTP(w, r)
	return refusal
}

// Conclude is for adapters whose router writes an answer after the handler has
// returned. It ends the handler's steps. It reports whether the handler called
// [Release], and whether the request halts whatever is written.
func Conclude(ctx context.Context) (released, halts bool) {
	a := attemptOf(ctx)
	if a == nil {
		return false, false
	}
	outcome := messages.StateCompleted
	if released = a.released.Load(); released {
		outcome = messages.StateUnknown
	}
	return released, a.holder.Objection(outcome) != nil || a.haltReason.Load() != nil
}

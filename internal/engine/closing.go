package engine

import (
	"context"

	"github.com/keyactor/keyactor/messages"
)

// BeginClosing makes the runtime refuse new work.
func (e *Env) BeginClosing() { e.closing.Store(true) }

// Closing reports whether BeginClosing has been called.
func (e *Env) Closing() bool { return e.closing.Load() }

// BeginAborting comes before the first component cancels its work.
func (e *Env) BeginAborting() { e.aborting.Store(true) }

// Aborting reports whether BeginAborting has been called.
func (e *Env) Aborting() bool { return e.aborting.Load() }

// CountOpenClaims adds to the number of claims that were handed to a caller of Track.
func (e *Env) CountOpenClaims(change int64) { e.openClaims.Add(change) }

// CachesClosed reports whether caches refuse callers. The holder of an open claim
// may finish while the runtime closes, and nothing tells its calls from other
// people's. So caches stay open for everyone until the last such claim is settled.
func (e *Env) CachesClosed() bool {
	return e.Closing() && (e.Lifetime.Err() != nil || e.openClaims.Load() == 0)
}

// Admit returns why a call to a cache may not begin, or nil. While the runtime
// waits for running work, the calls which that work makes are part of it.
func (e *Env) Admit(ctx context.Context) error {
	if e.CachesClosed() && (e.Lifetime.Err() != nil || e.Waits.Caller(ctx) == nil) {
		return messages.ErrClosed
	}
	return nil
}

// AdmitRequest is Admit for a call to a tracker. If open claims let anyone make
// new ones, the runtime would never close.
func (e *Env) AdmitRequest(ctx context.Context) error {
	if e.Closing() && e.Waits.Caller(ctx) == nil && ctx.Value(underClaim{}) == nil {
		return messages.ErrClosed
	}
	return e.Admit(ctx)
}

type underClaim struct{}

// UnderClaim marks the context of work that runs under an open claim.
func UnderClaim(ctx context.Context) context.Context {
	return context.WithValue(ctx, underClaim{}, true)
}

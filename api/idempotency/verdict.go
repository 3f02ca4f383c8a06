package idempotency

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/keyactor/keyactor/internal/loan"
)

// Verdict is what becomes of a request whose handler has answered. See [Options.OnStatus].
type Verdict int

const (
	// StoreResponse keeps the response, and gives it to repeats.
	StoreResponse Verdict = iota
	// ReleaseKey acts as if the handler had called [Release].
	ReleaseKey
	// HaltRequest acts as if the handler had called [Halt]. So does any other value.
	HaltRequest
)

// work is what a context knows of its request: the key, and what has been said of the outcome.
type work struct {
	key      string
	released atomic.Bool
	// haltReason is what the handler gave to [Halt].
	haltReason atomic.Pointer[string]
	// byStatus is what Options.OnStatus made of judgedStatus.
	byStatus     Verdict
	judgedStatus int
}

type workKey struct{}

func workOf(ctx context.Context) *work {
	w, found := ctx.Value(workKey{}).(*work)
	if !found {
		w, _ = loan.Values(ctx).Value(workKey{}).(*work)
	}
	return w
}

// Key returns the idempotency key of a request, without quotes. It takes the
// context of a handler, of the request in [Options.Details], or of settle in
// [Middleware.Reconcile]. It is empty if the request passed through unprotected.
func Key(ctx context.Context) string {
	if w := workOf(ctx); w != nil {
		return w.key
	}
	return ""
}

// Release declares that the handler has done nothing, as after a validation
// error or a rate limit. When the handler returns, its response goes to this
// client only, and the key is free for any request. Should the handler panic,
// call [Halt], or get no answer from a backend to which it forwarded the request,
// the request still halts. So it does if one of its steps may have had an effect.
// Release does nothing for an unprotected request.
func Release(ctx context.Context) {
	if w := workOf(ctx); w != nil {
		w.released.Store(true)
	}
}

// Halt declares that the handler cannot tell whether its work took effect, as
// after a call to a bank that timed out. When the handler returns, the request
// halts with the first reason given, which only operators see. Unless the handler's
// response was flushed, the client gets [ProblemOutcomeUnknown] in its place, or
// [ProblemInterrupted] if a retry can resume. Halt does nothing for an unprotected request.
func Halt(ctx context.Context, reason string) {
	if w := workOf(ctx); w != nil {
		w.haltReason.CompareAndSwap(nil, &reason)
	}
}

// judge asks onStatus about the response's status.
func (w *work) judge(onStatus func(int) Verdict, status int) {
	if onStatus == nil || status < 200 {
		return
	}
	// The handler may recover a panic of onStatus, and the request must still halt.
	w.judgedStatus, w.byStatus = status, HaltRequest
	if verdict := onStatus(status); verdict == StoreResponse || verdict == ReleaseKey {
		w.byStatus = verdict
	}
}

// verdict puts the handler's own word before the status, since it knows what it did.
func (w *work) verdict() Verdict {
	switch {
	case w.haltReason.Load() != nil:
		return HaltRequest
	case w.released.Load():
		return ReleaseKey
	}
	return w.byStatus
}

// whyHalted completes the sentence "The handler ...".
func (w *work) whyHalted() string {
	if reason := w.haltReason.Load(); reason != nil {
		return "called Halt: " + *reason
	}
	return fmt.Sprintf("answered %d, for which OnStatus halts", w.judgedStatus)
}

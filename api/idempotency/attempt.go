package idempotency

import (
	"context"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/contentcoding"
)

// attempt is the one run of a request's handler.
type attempt struct {
	middleware *Middleware
	key, id    string
	claim      *api.Claim[Response]
	// expiry is what the record would get had it settled when the attempt began.
	expiry, began time.Time
	released      atomic.Bool

	body     heldBody
	recorder recorder
}

type attemptKey struct{}

func attemptOf(ctx context.Context) *attempt {
	a, _ := ctx.Value(attemptKey{}).(*attempt)
	return a
}

// Key returns the idempotency key of a handler's request, without quotes. It is
// empty if the request passed through unprotected.
func Key(ctx context.Context) string {
	if a := attemptOf(ctx); a != nil {
		return a.key
	}
	return ""
}

// Release declares that the handler has done nothing, as after a validation
// error or a rate limit. When the handler returns, its response goes to this
// client only, and the key is free for any request. Should the handler panic
// instead, the request still halts. Release does nothing for an unprotected request.
func Release(ctx context.Context) {
	if a := attemptOf(ctx); a != nil {
		a.released.Store(true)
	}
}

// run calls the handler and settles the claim. No client can end ctx. There is
// a problem only if the handler has given no answer.
func (a *attempt) run(ctx context.Context, next http.Handler, w http.ResponseWriter, original *http.Request) *Problem {
	a.recorder = recorder{client: w, limit: a.middleware.options.MaxResponseBytes, beforeSend: a.announceExpiry}
	// A deadline is the host's choice, unlike a client's leaving, so the handler keeps it.
	if a.recorder.deadline, _ = original.Context().Deadline(); a.recorder.overdue() {
		return a.timedOutIdle(ctx)
	}
	returned := false
	defer func() {
		if !returned {
			a.crashed(ctx, original, recover())
		}
	}()
	a.callHandler(ctx, next, original)
	returned = true
	if a.recorder.gaveUp() {
		if a.released.Load() {
			return a.timedOutIdle(ctx)
		}
		return outcomeUnknown(a.id, a.halt(ctx, original, "passed its deadline and gave no answer"))
	}
	a.recorder.WriteHeader(http.StatusOK) // unless the handler has

	// The client gets the truth whatever the tracker says: that keeps an outcome
	// until its store takes it, and reports its own failures.
	if a.released.Load() {
		_ = a.claim.Release(ctx)
	} else {
		_ = a.claim.Complete(ctx, a.recorder.response(original.Method))
	}
	a.recorder.send()
	return nil
}

func (a *attempt) callHandler(ctx context.Context, next http.Handler, original *http.Request) {
	ctx = context.WithValue(ctx, attemptKey{}, a)
	if deadline := a.recorder.deadline; !deadline.IsZero() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline)
		defer cancel()
	}
	r := original.WithContext(ctx)
	if r.Body != http.NoBody {
		r.Body = &a.body
	}
	// A retry may accept less, so the handler is offered only what a replay can undo.
	if narrowed, changed := contentcoding.Narrow(r.Header["Accept-Encoding"]); changed {
		r.Header = r.Header.Clone()
		r.Header.Set("Accept-Encoding", narrowed)
	}
	defer func() {
		// net/http removes the temporary files of the original request only.
		if r.MultipartForm != nil && r.MultipartForm != original.MultipartForm {
			_ = r.MultipartForm.RemoveAll()
		}
	}()
	next.ServeHTTP(a.recorder.begin(), r)
}

// timedOutIdle frees the key of a request that met its deadline with nothing done.
func (a *attempt) timedOutIdle(ctx context.Context) *Problem {
	_ = a.claim.Release(ctx)
	return unavailable(context.DeadlineExceeded)
}

// crashed halts the request and lets the crash go on. The value is nil after runtime.Goexit.
func (a *attempt) crashed(ctx context.Context, r *http.Request, value any) {
	if value == nil {
		a.halt(ctx, r, "called runtime.Goexit")
		return
	}
	a.halt(ctx, r, fmt.Sprint("panicked: ", value))
	panic(value)
}

// halt records what the handler did instead of answering, and returns the reason.
func (a *attempt) halt(ctx context.Context, r *http.Request, what string) (reason string) {
	a.recorder.detach()
	reason = fmt.Sprintf("the handler of %s %.200s %s", r.Method, r.URL.EscapedPath(), what)
	_ = a.claim.Halt(ctx, reason)
	return reason
}

func (a *attempt) announceExpiry(header http.Header) {
	if !a.released.Load() && !a.expiry.IsZero() {
		setExpiry(header, a.expiry.Add(time.Since(a.began)))
	}
}

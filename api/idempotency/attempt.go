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

// run calls the handler and settles the claim. No client can end ctx.
func (a *attempt) run(ctx context.Context, next http.Handler, w http.ResponseWriter, original *http.Request) {
	a.recorder = recorder{client: w, limit: a.middleware.options.MaxResponseBytes, beforeSend: a.announceExpiry}
	returned := false
	defer func() {
		if !returned {
			a.halt(ctx, original, recover())
		}
	}()
	a.callHandler(ctx, next, original)
	returned = true
	a.recorder.WriteHeader(http.StatusOK) // unless the handler has

	// The client gets the truth whatever the tracker says: that keeps an outcome
	// until its store takes it, and reports its own failures.
	if a.released.Load() {
		_ = a.claim.Release(ctx)
	} else {
		_ = a.claim.Complete(ctx, a.recorder.response(original.Method))
	}
	a.recorder.send()
}

func (a *attempt) callHandler(ctx context.Context, next http.Handler, original *http.Request) {
	ctx = context.WithValue(ctx, attemptKey{}, a)
	// A deadline is the host's choice, unlike a client's leaving.
	if deadline, ok := original.Context().Deadline(); ok {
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

// halt records a crash and lets it go on. The value is nil after runtime.Goexit.
func (a *attempt) halt(ctx context.Context, r *http.Request, value any) {
	a.recorder.detach()
	crash := "called runtime.Goexit"
	if value != nil {
		crash = fmt.Sprint("panicked: ", value)
	}
	_ = a.claim.Halt(ctx, fmt.Sprintf("the handler of %s %.200s %s", r.Method, r.URL.EscapedPath(), crash))
	if value != nil {
		panic(value)
	}
}

func (a *attempt) announceExpiry(header http.Header) {
	if !a.released.Load() && !a.expiry.IsZero() {
		setExpiry(header, a.expiry.Add(time.Since(a.began)))
	}
}

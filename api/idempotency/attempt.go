package idempotency

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/keyactor/keyactor/actors/tracker"
	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency/internal/contentcoding"
	"github.com/keyactor/keyactor/internal/loan"
	"github.com/keyactor/keyactor/messages"
)

// attempt is the one run of a request's handler.
type attempt struct {
	work
	middleware *Middleware
	id         string
	sentKey    string
	claim      *api.Claim[Response]
	holder     *tracker.Holder
	// expiry is what the record would get had it settled when the attempt began.
	expiry, began time.Time

	body     heldBody
	recorder recorder
	forwards forwards
}

type attemptKey struct{}

// handlerContext makes its traces on demand, so a handler that calls no one pays nothing for them.
type handlerContext struct {
	context.Context
	attempt *attempt
}

func (c *handlerContext) Value(key any) any {
	switch key {
	case attemptKey{}:
		return c.attempt
	case workKey{}:
		return &c.attempt.work
	case loan.Key: // It needs none, though it may be made from a router's context.
		return nil
	case traceKey:
		return c.attempt.forwards.trace(c.Context)
	}
	return c.Context.Value(key)
}

func attemptOf(ctx context.Context) *attempt {
	a, _ := ctx.Value(attemptKey{}).(*attempt)
	return a
}

// run calls the handler and settles the claim. No client can end ctx. There is
// a problem only if the handler has given no answer.
func (a *attempt) run(ctx context.Context, next http.Handler, w http.ResponseWriter, original *http.Request) *Problem {
	a.recorder = recorder{client: w, limit: a.middleware.options.MaxResponseBytes, snapshots: a.middleware.snapshots, observer: a}
	// A deadline is the host's choice, unlike a client's leaving, so the handler keeps it.
	if a.recorder.deadline, _ = original.Context().Deadline(); a.recorder.overdue() {
		return a.timedOutIdle(ctx, original)
	}
	returned := false
	defer func() {
		if !returned {
			a.crashed(ctx, original, recover())
		}
	}()
	a.callHandler(ctx, next, original)
	written, gaveUp := a.recorder.status, a.recorder.gaveUp()
	if !gaveUp {
		a.recorder.WriteHeader(http.StatusOK) // unless the handler has
	}
	returned = true
	verdict := a.verdict()
	if doubt := a.doubt(verdict, written); doubt != "" {
		return a.interrupted(ctx, original, doubt)
	}
	if gaveUp {
		if verdict == ReleaseKey {
			return a.timedOutIdle(ctx, original)
		}
		return a.interrupted(ctx, original, "passed its deadline and gave no answer")
	}

	// The client gets the truth whatever the tracker says: that keeps an outcome
	// until its store takes it, and reports its own failures.
	if verdict == ReleaseKey {
		_ = a.claim.Release(ctx)
	} else {
		_ = a.claim.Complete(ctx, a.recorder.response(original.Method))
	}
	a.recorder.send()
	return nil
}

func (a *attempt) callHandler(ctx context.Context, next http.Handler, original *http.Request) {
	a.forwards.header, a.forwards.key, a.forwards.method = a.middleware.options.Header, a.key, original.Method
	ctx = &handlerContext{ctx, a}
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
	// The body has already come. Passed on, this would make a backend's 100 look like its answer.
	if r.Header["Expect"] != nil {
		r.Header = r.Header.Clone()
		delete(r.Header, "Expect")
	}
	defer func() {
		// net/http removes the temporary files of the original request only.
		if r.MultipartForm != nil && r.MultipartForm != original.MultipartForm {
			_ = r.MultipartForm.RemoveAll()
		}
	}()
	next.ServeHTTP(a.recorder.begin(), r)
}

// doubt says why the outcome of a handler that has returned is unknown, if it is.
// The status is zero if the handler wrote nothing.
func (a *attempt) doubt(verdict Verdict, status int) string {
	outcome := messages.StateCompleted
	if verdict == ReleaseKey {
		outcome = messages.StateUnknown
	}
	if objection := a.holder.Objection(outcome); objection != nil {
		return "was interrupted: " + objection.Error()
	}
	lost := a.lostForward(verdict, status)
	if lost != "" {
		a.holder.Doubt(forwardStep)
	}
	switch {
	case a.haltReason.Load() != nil:
		return a.whyHalted()
	case lost != "":
		return lost
	case verdict == HaltRequest:
		return a.whyHalted()
	case status >= http.StatusBadRequest && a.holder.Unreached():
		return fmt.Sprintf("answered %d before it came back to the steps of an earlier attempt", status)
	}
	return ""
}

// forwardStep is how a resumable request lists a forward that was made outside its steps.
const forwardStep = "(forward)"

// lostForward says how a backend failed to answer, or is empty.
func (a *attempt) lostForward(verdict Verdict, status int) string {
	host, forwarded := a.forwards.lost(status != 0 && status < 400 && verdict != ReleaseKey)
	if host != "" {
		return fmt.Sprintf("forwarded it to %.200s and got no answer", host)
	}
	// A trace sees only the first byte of an answer, which may be that of a 1xx, or of a
	// header that breaks off. The backend's own error has a Date, and the proxy's has none.
	if !forwarded || status < 500 || a.recorder.fixed["Date"] != nil {
		return ""
	}
	if a.recorder.interim {
		return "forwarded it and got only an interim response"
	}
	if status == http.StatusBadGateway && a.forwards.byProxy() {
		return "forwarded it and could not pass on the answer"
	}
	return ""
}

// timedOutIdle frees the key of a request that met its deadline with nothing done.
// One that was taken over keeps the steps of its earlier attempts.
func (a *attempt) timedOutIdle(ctx context.Context, r *http.Request) *Problem {
	if a.holder.Objection(messages.StateUnknown) != nil {
		return a.interrupted(ctx, r, "had no time left to resume")
	}
	_ = a.claim.Release(ctx)
	return unavailable(context.DeadlineExceeded)
}

// interrupted halts the request, and tells the client so unless its response has begun.
func (a *attempt) interrupted(ctx context.Context, r *http.Request, what string) *Problem {
	begun := a.recorder.sent
	if reason := a.halt(ctx, r, what); !begun {
		return halted(a.id, reason, a.holder.Resumes())
	}
	return nil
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
	reason = fmt.Sprintf("the handler of %s %.200s %s", r.Method, shownPath(r), what)
	_ = a.claim.Halt(ctx, reason)
	return reason
}

func (a *attempt) onStatus(status int) { a.judge(a.middleware.options.OnStatus, status) }

func (a *attempt) beforeSend(header http.Header) {
	a.middleware.echoKey(header, a.sentKey)
	if a.verdict() != StoreResponse {
		return
	}
	a.middleware.adviseRetry(header, false)
	if !a.expiry.IsZero() {
		setExpiry(header, a.expiry.Add(time.Since(a.began)))
	}
}

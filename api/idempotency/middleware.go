package idempotency

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/keyactor/keyactor/actors/tracker"
	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
)

// retryAfter is the seconds that a client is asked to wait after 409 and 503.
const retryAfter = "1"

// Middleware runs handlers at most once per caller and key. It is safe for
// concurrent use, and the handlers that it wraps share one set of keys.
type Middleware struct {
	tracker *api.Tracker[Response]
	scope   func(*http.Request) string
	options Options

	snapshots *headerSnapshots
}

// New creates middleware on a new tracker with the given name.
//
// The scope says whose request this is, so that two callers with one key never
// see each other's response: return an account's ID, or use [ByHeader] or
// [Global]. Only its hash is stored. A request with an empty scope gets 400.
func New(rt *api.Runtime, name string, scope func(*http.Request) string, options Options) (*Middleware, error) {
	if scope == nil {
		return nil, invalid("scope is nil; return the caller's account, or use ByHeader or Global")
	}
	if err := options.validate(); err != nil {
		return nil, err
	}
	options.fillDefaults()
	requests, err := api.NewTracker(rt, name, options.tracker())
	if err != nil {
		return nil, err
	}
	return &Middleware{tracker: requests, scope: scope, options: options, snapshots: new(headerSnapshots)}, nil
}

// Tracker returns the tracker, to list, resolve and release halted requests.
// [ID] names a request in it.
func (m *Middleware) Tracker() *api.Tracker[Response] { return m.tracker }

// Wrap protects a handler. That runs on the request's own goroutine, with a
// context that keeps its values and deadline but does not end when the client
// leaves. A handler that panics, or returns past the deadline with nothing
// written, halts its request.
//
// A panic goes on to outer middleware. What was not flushed is dropped, so that
// can send a clean error. A handler that returns in time with nothing written has
// answered 200.
//
// The response is held until it is saved. A flush sends it early, and so does passing
// [Options.MaxResponseBytes]. Writes fail only past that size. [http.ResponseController]
// works. If the store fails, the client still gets the response, and the write is
// retried. Should the process end first, the request halts.
//
// # Forwards
//
// A forward is a net/http call with the handler's context and the request's key, such as
// httputil.ReverseProxy makes. A GET that is made for a POST is none. A call that fails
// counts as one if it got its connection at the same moment as a forward.
//
// The transport never resends a forward. Stopping a resend closes its idle HTTP/1
// connections to that backend. The handler does not see Expect, as the body has been read.
//
// If the backend was reached and gave no answer, the request halts, whatever ErrorHandler
// writes and despite [Release]. A handler with its own client can avoid that: it sends the
// forward again and gets an answer, or it answers with a status below 400. Under a
// ReverseProxy, a lost body halts too. So does a 502 without a Date, which is the proxy's own.
//
// A resumable request lists an unanswered forward outside its steps as the step
// "(forward)", in doubt.
func (m *Middleware) Wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		keys := r.Header[m.options.Header]
		if !slices.Contains(m.options.Methods, r.Method) || len(keys) == 0 && m.options.Optional {
			next.ServeHTTP(w, r)
		} else if key, id, problem := m.identify(r, keys); problem != nil {
			m.refuse(w, r, problem)
		} else if problem := m.serve(next, w, r, key, id); problem != nil {
			m.echoKey(w.Header(), keys[0])
			m.refuse(w, r, problem)
		}
	})
}

func (m *Middleware) refuse(w http.ResponseWriter, r *http.Request, problem *Problem) {
	passes := problem.Type == ProblemInProgress || problem.Status == http.StatusServiceUnavailable
	if passes {
		w.Header().Set("Retry-After", retryAfter)
	}
	m.adviseRetry(w.Header(), passes || problem.Type == ProblemBodyIncomplete)
	m.options.WriteError(w, r, *problem)
}

// serve answers the request, or says why it will not.
func (m *Middleware) serve(next http.Handler, w http.ResponseWriter, r *http.Request, key, id string) *Problem {
	if outer := attemptOf(r.Context()); outer != nil && outer.middleware == m && outer.id == id {
		// Both a router and its route are wrapped; the request must not wait for itself.
		next.ServeHTTP(w, r)
		return nil
	}
	body, problem := m.readBody(w, r)
	if problem != nil {
		return problem
	}
	// A claim halts when its context ends, and a client's leaving must not do that.
	ctx := context.WithoutCancel(r.Context())
	holder, problem := m.newHolder(ctx, r, key, body.Bytes())
	if problem != nil {
		return problem
	}
	status, claim, err := m.track(holder, r, id, m.fingerprint(r, body.Bytes()))
	switch {
	case err != nil:
		return unavailable(err)
	case claim == nil:
		recycle(body)
		return m.answerRepeat(w, r, &status, holder)
	}
	a := &attempt{work: work{key: key}, middleware: m, id: id, claim: claim, holder: holder, expiry: status.ExpiresAt, began: time.Now()}
	a.body.buffer, a.sentKey = body, m.sentKey(r)
	return a.run(holder.Work(ctx), next, w, r)
}

// newHolder returns the context in which to claim the request.
func (m *Middleware) newHolder(ctx context.Context, r *http.Request, key string, body []byte) (*tracker.Holder, *Problem) {
	if m.options.Details != nil {
		details := m.options.Details(r.WithContext(context.WithValue(r.Context(), workKey{}, &work{key: key})), body)
		if len(details) > request.MaxDetailsSize {
			return nil, detailsTooLarge(len(details))
		}
		ctx = api.WithDetails(ctx, details)
	}
	holder := tracker.NewHolder(ctx)
	holder.Method, holder.Path = r.Method, shownPath(r)
	return holder, nil
}

// shownPath returns the path as the client sent it, before any http.StripPrefix.
// A query, a fragment and parameters such as ;jsessionid can hold credentials.
func shownPath(r *http.Request) string {
	path := r.RequestURI
	if !strings.HasPrefix(path, "/") {
		path = r.URL.EscapedPath()
	}
	if end := strings.IndexAny(path, "?#;"); end >= 0 {
		return path[:end]
	}
	return path
}

func (m *Middleware) identify(r *http.Request, keys []string) (key, id string, problem *Problem) {
	if len(keys) == 0 {
		return "", "", keyMissing(m.options.Header)
	}
	parse := parseKey
	if m.options.Stripe {
		parse = parseStripeKey
	}
	key, err := parse(keys)
	if err != nil {
		return "", "", keyInvalid(m.options.Header, err)
	}
	scope := m.scope(r)
	if scope == "" {
		return "", "", scopeMissing()
	}
	if m.options.Stripe {
		scope = stripeScopeOf(scope, r.Header)
	}
	return key, ID(scope, key), nil
}

// track claims the request or tells where it stands, after queueing if it may.
func (m *Middleware) track(ctx context.Context, r *http.Request, id, fingerprint string) (api.Status[Response], *api.Claim[Response], error) {
	status, claim, err := m.tracker.Track(ctx, id, fingerprint)
	if err != nil || status.State != messages.StateProcessing || m.options.Wait == 0 {
		return status, claim, err
	}
	patience, cancel := context.WithTimeout(r.Context(), m.options.Wait)
	defer cancel()
	for err == nil && status.State == messages.StateProcessing {
		if _, err = m.tracker.Wait(patience, id); err == nil {
			// The key may have been freed, and even claimed for something else.
			status, claim, err = m.tracker.Track(ctx, id, fingerprint)
		} else if patience.Err() != nil {
			return status, nil, nil
		}
	}
	return status, claim, err
}

func (m *Middleware) answerRepeat(w http.ResponseWriter, r *http.Request, status *api.Status[Response], holder *tracker.Holder) *Problem {
	switch status.State {
	case messages.StateProcessing:
		return inProgress()
	case messages.StateMismatch:
		return keyReused()
	case messages.StateCompleted:
		// In memory, no codec has checked what an operator resolved it with.
		if err := status.Value.check(); err != nil {
			return unavailable(err)
		}
		setExpiry(w.Header(), status.ExpiresAt)
		if status.Value.omitted != "" {
			status.Value.mergeHeader(w.Header())
			return responseNotKept(&status.Value)
		}
		m.replay(w, r, m.sentKey(r), &status.Value)
		return nil
	}
	return halted(status.ID, status.Reason, holder.Resumes())
}

package idempotency

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/keyactor/keyactor/api"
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
	tracker, err := api.NewTracker(rt, name, options.tracker())
	if err != nil {
		return nil, err
	}
	return &Middleware{tracker: tracker, scope: scope, options: options}, nil
}

// Tracker returns the tracker, to list, resolve and release halted requests.
// [ID] names a request in it.
func (m *Middleware) Tracker() *api.Tracker[Response] { return m.tracker }

// Wrap protects a handler. That runs on the request's own goroutine, with a
// context that keeps its values and deadline but does not end when the client
// leaves. A handler that panics, or returns past the deadline with nothing
// written, halts its request.
func (m *Middleware) Wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		keys := r.Header[m.options.Header]
		if !slices.Contains(m.options.Methods, r.Method) || len(keys) == 0 && m.options.Optional {
			next.ServeHTTP(w, r)
		} else if problem := m.serve(next, w, r, keys); problem != nil {
			if problem.Type == ProblemInProgress || problem.Type == ProblemUnavailable {
				w.Header().Set("Retry-After", retryAfter)
			}
			m.options.WriteError(w, r, *problem)
		}
	})
}

// serve answers the request, or says why it will not.
func (m *Middleware) serve(next http.Handler, w http.ResponseWriter, r *http.Request, keys []string) *Problem {
	key, id, problem := m.identify(r, keys)
	if problem != nil {
		return problem
	}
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
	status, claim, err := m.track(ctx, r, id, m.fingerprint(r, body.Bytes()))
	switch {
	case err != nil:
		return unavailable(err)
	case claim == nil:
		recycle(body)
		return answerRepeat(w, r, &status)
	}
	a := &attempt{middleware: m, key: key, id: id, claim: claim, expiry: status.ExpiresAt, began: time.Now()}
	a.body.buffer = body
	return a.run(ctx, next, w, r)
}

func (m *Middleware) identify(r *http.Request, keys []string) (key, id string, problem *Problem) {
	if len(keys) == 0 {
		return "", "", keyMissing(m.options.Header)
	}
	key, err := parseKey(keys)
	if err != nil {
		return "", "", keyInvalid(m.options.Header, err)
	}
	scope := m.scope(r)
	if scope == "" {
		return "", "", scopeMissing()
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

func answerRepeat(w http.ResponseWriter, r *http.Request, status *api.Status[Response]) *Problem {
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
		status.Value.replay(w, r)
		return nil
	}
	return outcomeUnknown(status.ID, status.Reason)
}

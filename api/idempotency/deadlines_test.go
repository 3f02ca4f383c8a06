package idempotency_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
)

// contextTimeout is the kind of timeout that answers after the handler, as chi's does.
func contextTimeout(next http.Handler, limit time.Duration, _ string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), limit)
		defer cancel()
		if next.ServeHTTP(w, r.WithContext(ctx)); ctx.Err() != nil {
			w.WriteHeader(http.StatusGatewayTimeout)
		}
	})
}

// timed is a rig on a fake clock, and so without a socket. Its function posts through the layer.
func timed(t *testing.T, handler http.HandlerFunc) (*rig, func(layer) answer) {
	r := newRig(t, false, nil)
	rt := must(api.Start(api.Config{}))
	t.Cleanup(func() { _ = rt.Close(context.Background()) })
	r.middleware = must(idempotency.New(rt, r.name, idempotency.Global, r.options))
	wrapped := r.middleware.Wrap(before(func(http.ResponseWriter, *http.Request) { r.runs.Add(1) })(handler))
	return r, func(outside layer) answer {
		request, response := httptest.NewRequest(http.MethodPost, "/orders", strings.NewReader("{}")), httptest.NewRecorder()
		request.Header.Set("Idempotency-Key", "k")
		outside(wrapped).ServeHTTP(response, request)
		time.Sleep(time.Minute) // http.TimeoutHandler leaves its handler running
		return answer{status: response.Code, header: response.Header(), body: response.Body.String()}
	}
}

func TestHandlerThatMeetsTheHostsDeadlineIsNoFalseSuccess(t *testing.T) {
	for name, c := range map[string]struct {
		before, after string
		length        string
		repeat        int
		problem       string
	}{
		"gives up in silence":       {repeat: 500, problem: idempotency.ProblemOutcomeUnknown},
		"gives up in mid-response":  {before: "[1,", repeat: 410, problem: idempotency.ProblemResponseNotKept},
		"answers late":              {after: "[1,2]", repeat: 200},
		"has proved its body whole": {before: "[1,2]", length: "5", repeat: 200},
	} {
		for kind, timeout := range map[string]func(http.Handler, time.Duration, string) http.Handler{"TimeoutHandler": http.TimeoutHandler, "context": contextTimeout} {
			t.Run(name+"/"+kind, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					r, post := timed(t, func(w http.ResponseWriter, request *http.Request) {
						if c.length != "" {
							w.Header().Set("Content-Length", c.length)
						}
						if c.before != "" {
							fmt.Fprint(w, c.before)
						}
						if <-request.Context().Done(); c.after != "" {
							fmt.Fprint(w, c.after)
						}
					})
					outside := func(next http.Handler) http.Handler { return timeout(next, time.Second, "") }
					if first := post(outside); c.repeat == 500 && first.status < 500 {
						t.Errorf("the first client got %d %q", first.status, first.body)
					}
					if repeat := post(outside); c.problem != "" {
						r.wantProblem(repeat, c.repeat, c.problem)
					} else {
						r.wantReplay(repeat, c.repeat, "[1,2]")
					}
					r.wantRuns(1)
				})
			})
		}
	}
}

func TestDeadlineThatPassesWithNothingDoneLeavesTheKeyFree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, post := timed(t, func(w http.ResponseWriter, request *http.Request) {
			select {
			case <-time.After(time.Second):
				fmt.Fprint(w, "done")
			case <-request.Context().Done():
				idempotency.Release(request.Context())
			}
		})
		within := func(limit time.Duration) layer {
			return func(next http.Handler) http.Handler { return contextTimeout(next, limit, "") }
		}
		r.wantProblem(post(within(0)), 503, idempotency.ProblemUnavailable)
		r.wantProblem(post(within(time.Millisecond)), 503, idempotency.ProblemUnavailable)
		r.wantFirst(post(within(time.Hour)), 200, "done")
		r.wantRuns(2)
	})
}

package idempotency_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
)

func (r *rig) gated(g gate) http.HandlerFunc {
	return func(w http.ResponseWriter, request *http.Request) {
		g.pass()
		r.created(w, request)
	}
}

func TestTwoHundredCopiesRunOnceAndTheOthersAreToldToRetry(t *testing.T) {
	everywhere(t, func(r *rig) {
		g, answers := newGate(), make(chan answer, 200)
		r.serve(r.gated(g))
		r.post("", "") // so that HTTP/2 shares a connection
		for range 200 {
			go func() { answers <- r.post("k", "{}") }()
		}
		for range 199 {
			r.wantProblem(<-answers, 409, idempotency.ProblemInProgress)
		}
		r.wantProblem(r.post("k", "[]"), 422, idempotency.ProblemKeyReused)
		close(g.open)
		r.wantFirst(<-answers, 201, "order 1")
		r.wantReplay(r.post("k", "{}"), 201, "order 1")
	})
}

func TestConcurrentRequestsKeepTheirOwnBodies(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.serve(func(w http.ResponseWriter, request *http.Request) { must(io.Copy(w, request.Body)) })
		var clients sync.WaitGroup
		for i := range 30 {
			clients.Go(func() {
				key := fmt.Sprint(i)
				body := strings.Repeat(key+" ", 100*i)
				if first, replay := r.post(key, body), r.post(key, body); first.body != body || replay.body != body {
					r.Errorf("%s got %.20q and %.20q", key, first.body, replay.body)
				}
			})
		}
		clients.Wait()
		r.wantRuns(30)
	})
}

func TestRepeatsQueueWithWait(t *testing.T) {
	everywhere(t, func(r *rig) {
		g := newGate()
		r.options.Wait = time.Minute
		r.serve(r.gated(g))
		first := r.start(r.request("k", "{}"))
		<-g.entered
		var repeats []<-chan answer
		for range 20 {
			repeats = append(repeats, r.start(r.request("k", "{}")))
		}
		r.awaitWaiters(20)
		close(g.open)
		r.wantFirst(<-first, 201, "order 1")
		for _, repeat := range repeats {
			r.wantReplay(<-repeat, 201, "order 1")
		}
	})
}

func TestWaitRunsOut(t *testing.T) {
	everywhere(t, func(r *rig) {
		g := newGate()
		r.options.Wait = 20 * time.Millisecond
		r.serve(r.gated(g))
		first := r.start(r.request("k", "{}"))
		<-g.entered
		began := time.Now()
		r.wantProblem(r.post("k", "{}"), 409, idempotency.ProblemInProgress)
		if waited := time.Since(began); waited < r.options.Wait {
			r.Errorf("it waited %v", waited)
		}
		close(g.open)
		r.wantFirst(<-first, 201, "order 1")
	})
}

func TestOneWaiterTakesOverAFreedKey(t *testing.T) {
	everywhere(t, func(r *rig) {
		g := newGate()
		r.options.Wait = time.Minute
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			if r.runs.Load() == 1 {
				g.pass()
				idempotency.Release(request.Context())
			}
			fmt.Fprint(w, "run ", r.runs.Load())
		})
		first := r.start(r.request("k", "{}"))
		<-g.entered
		second, third := r.start(r.request("k", "{}")), r.start(r.request("k", "{}"))
		r.awaitWaiters(2)
		close(g.open)
		r.wantFirst(<-first, 200, "run 1")
		if a, b := <-second, <-third; a.body != "run 2" || b.body != "run 2" {
			r.Errorf("the waiters got %q and %q", a.body, b.body)
		}
		r.wantRuns(2)
	})
}

// hangUp sends a request and leaves once the handler is at the gate. It opens
// that when the server has noticed, and returns when the server is done.
func (r *rig) hangUp(g gate, handler http.HandlerFunc) {
	contexts, served := make(chan context.Context, 9), make(chan struct{}, 9)
	r.serve(handler, before(func(_ http.ResponseWriter, request *http.Request) { contexts <- request.Context() }), after(served))
	ctx, leave := context.WithCancel(r.Context())
	first := r.start(r.request("k", "{}").WithContext(ctx))
	<-g.entered
	leave()
	<-first
	<-(<-contexts).Done()
	close(g.open)
	<-served
}

func TestClientThatLeavesCancelsNothing(t *testing.T) {
	everywhere(t, func(r *rig) {
		g, chunk := newGate(), strings.Repeat("x", 8000)
		r.hangUp(g, func(w http.ResponseWriter, request *http.Request) {
			g.pass()
			for range 20 {
				if _, err := io.WriteString(w, chunk); err != nil || http.NewResponseController(w).Flush() != nil || request.Context().Err() != nil {
					return
				}
			}
		})
		r.wantReplay(r.post("k", "{}"), 200, strings.Repeat(chunk, 20))
	})
}

func TestClientThatLeavesDoesNotCancelAReverseProxy(t *testing.T) {
	everywhere(t, func(r *rig) {
		g := newGate()
		upstream := httptest.NewServer(r.gated(g))
		defer upstream.Close()
		r.hangUp(g, httputil.NewSingleHostReverseProxy(must(url.Parse(upstream.URL))).ServeHTTP)
		r.wantReplay(r.post("k", "{}"), 201, "order 1")
	})
}

func TestHandlerKeepsTheHostsDeadlineAndValues(t *testing.T) {
	everywhere(t, func(r *rig) {
		deadline := time.Now().Add(time.Hour)
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			got, _ := request.Context().Deadline()
			fmt.Fprint(w, got.Equal(deadline), request.Context().Value(http.ServerContextKey) != nil)
		}, func(next http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
				ctx, cancel := context.WithDeadline(request.Context(), deadline)
				defer cancel()
				next.ServeHTTP(w, request.WithContext(ctx))
			})
		})
		r.wantFirst(r.post("k", "{}"), 200, "true true")
		r.wantState("k", messages.StateCompleted)
	})
}

// watchedWriter calls onSend before anything reaches the client.
type watchedWriter struct {
	http.ResponseWriter
	onSend func()
}

func (w watchedWriter) WriteHeader(status int) {
	w.onSend()
	w.ResponseWriter.WriteHeader(status)
}

func TestOutcomeIsSavedBeforeTheClientHearsOfIt(t *testing.T) {
	everywhere(t, func(r *rig) {
		body, states := strings.Repeat("x", 100_000), make(chan messages.State, 1)
		r.serve(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, body) }, func(next http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
				next.ServeHTTP(watchedWriter{w, func() {
					states <- must(r.middleware.Tracker().Lookup(r.Context(), idempotency.ID(alice, "k"))).State
				}}, request)
			})
		})
		r.wantFirst(r.post("k", "{}"), 200, body)
		if state := <-states; state != messages.StateCompleted {
			r.Errorf("the response left while the request was %v", state)
		}
	})
}

package idempotency_test

import (
	"fmt"
	"net/http"
	"runtime"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
)

// recovery is the host's own. It reports the panic and its stack.
func recovery(seen chan<- string) layer {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			defer func() {
				if value := recover(); value != nil {
					seen <- fmt.Sprintf("%v\n%s", value, debug.Stack())
					http.Error(w, "sorry", http.StatusBadGateway)
				}
			}()
			next.ServeHTTP(w, r)
		})
	}
}

func crashingHandler(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Location", "/orders/1")
	w.WriteHeader(http.StatusCreated)
	fmt.Fprint(w, "half an ord")
	switch idempotency.Key(r.Context()) {
	case "flushed":
		w.(http.Flusher).Flush()
	case "released":
		idempotency.Release(r.Context())
	case "exit":
		runtime.Goexit()
	case "abort":
		panic(http.ErrAbortHandler)
	}
	panic("card 4242 declined")
}

func TestPanicHaltsAndReachesTheHostsRecovery(t *testing.T) {
	everywhere(t, func(r *rig) {
		seen := make(chan string, 1)
		r.serve(crashingHandler, recovery(seen))
		for _, key := range []string{"held", "flushed", "released"} {
			if first := r.post(key, "{}"); key != "flushed" {
				r.wantFirst(first, 502, "sorry\n")
				r.wantHeader(first, "Location")
			}
			if report := <-seen; !strings.HasPrefix(report, "card 4242 declined\n") || !strings.Contains(report, "crashingHandler") {
				r.Errorf("the host saw %s", report)
			}
			repeat := r.post(key, "{}")
			r.wantProblem(repeat, 500, idempotency.ProblemOutcomeUnknown)
			if strings.Contains(repeat.body, "4242") {
				r.Errorf("the client got %s", repeat.body)
			}
			if reason := r.wantState(key, messages.StateHalted).Reason; reason != "the handler of POST /orders panicked: card 4242 declined" {
				r.Errorf("the reason is %q", reason)
			}
		}
		r.wantRuns(3)
	})
}

func TestCrashWithoutRecoveryBreaksTheResponseAndHalts(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.serve(crashingHandler)
		for _, key := range []string{"held", "flushed", "exit", "abort"} {
			if first := r.post(key, "{}"); first.err == nil {
				r.Errorf("%s: the client got %d %q", key, first.status, first.body)
			}
			r.wantProblem(r.post(key, "{}"), 500, idempotency.ProblemOutcomeUnknown)
		}
		r.wantRuns(4)
	})
}

func TestWaitersHearOfAPanic(t *testing.T) {
	everywhere(t, func(r *rig) {
		g := newGate()
		r.options.Wait = time.Minute
		r.serve(func(http.ResponseWriter, *http.Request) {
			g.pass()
			panic("crash")
		})
		r.start(r.request("k", "{}"))
		<-g.entered
		waiter := r.start(r.request("k", "{}"))
		r.awaitWaiters(1)
		close(g.open)
		r.wantProblem(<-waiter, 500, idempotency.ProblemOutcomeUnknown)
	})
}

func TestOperatorSettlesHaltedRequestsByScopeAndKey(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			if r.runs.Load() <= 2 {
				panic("crash")
			}
			r.created(w, request)
		})
		r.post("paid", "{}")
		r.post("unpaid", "{}")
		tracker, listed := r.middleware.Tracker(), 0
		for status, err := range tracker.Halted(r.Context()) {
			if listed++; err != nil || !strings.HasPrefix(status.ID, idempotency.ID(alice, "")) || !strings.HasSuffix(status.ID, "paid") {
				r.Errorf("listed %q, %v", status.ID, err)
			}
		}
		paid := idempotency.Response{Status: 201, Header: http.Header{"location": {"/orders/7"}, "Set-Cookie": {"a=b"}}, Body: []byte("order 7")}
		resolveErr := tracker.Resolve(r.Context(), idempotency.ID(alice, "paid"), paid)
		if err := tracker.Release(r.Context(), idempotency.ID(alice, "unpaid")); err != nil || resolveErr != nil || listed != 2 {
			r.Fatal(listed, resolveErr, err)
		}
		replay := r.post("paid", "{}")
		r.wantReplay(replay, 201, "order 7")
		r.wantHeader(replay, "Location", "/orders/7")
		r.wantHeader(replay, "Set-Cookie")
		r.wantFirst(r.post("unpaid", "{}"), 201, "order 3")
	})
}

// Without a store no codec checks the response, and net/http would send a 200 after the 102.
func TestResolvedStatusThatIsNoAnswerIsNotReplayedAsASuccess(t *testing.T) {
	r := newRig(t, false, nil)
	r.serve(crashingHandler)
	r.post("k", "{}")
	must(0, r.middleware.Tracker().Resolve(r.Context(), idempotency.ID(alice, "k"), idempotency.Response{Status: 102}))
	r.wantProblem(r.post("k", "{}"), 503, idempotency.ProblemUnavailable)
}

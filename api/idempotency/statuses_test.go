package idempotency_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
)

func byStatus(status int) idempotency.Verdict {
	switch status {
	case 429, 502, 503:
		return idempotency.ReleaseKey
	case 504:
		return idempotency.HaltRequest
	case 599:
		return 7
	}
	return idempotency.StoreResponse
}

// scripted does what the words of its key say, such as "103-429-flush".
func scripted(w http.ResponseWriter, r *http.Request) {
	for word := range strings.SplitSeq(idempotency.Key(r.Context()), "-") {
		switch word {
		case "nothing":
		case "write":
			fmt.Fprint(w, "text")
		case "flush":
			w.(http.Flusher).Flush()
		case "release":
			idempotency.Release(r.Context())
		case "halt":
			halt(r.Context())
		case "panic":
			panic("crash")
		default:
			w.WriteHeader(must(strconv.Atoi(word)))
		}
	}
}

func TestStatusDecidesUnlessTheHandlerHas(t *testing.T) {
	const stored, free, halted = messages.StateCompleted, messages.StateUnknown, messages.StateHalted
	everywhere(t, func(r *rig) {
		r.options.OnStatus = byStatus
		r.serve(scripted, recovery(make(chan string, 1)))
		for script, want := range map[string]struct {
			status int
			state  messages.State
		}{
			"201": {201, stored}, "500": {500, stored}, "429-write": {429, free}, "504": {500, halted}, "599": {500, halted},
			"103-429": {429, free}, "201-429": {201, stored}, "write-429": {200, stored},
			"429-flush-write": {429, free}, "504-flush-write": {504, halted},
			"release-504": {504, free}, "504-release": {504, free}, "halt-429": {500, halted}, "429-halt": {500, halted},
			"release-halt": {500, halted}, "429-panic": {502, halted},
		} {
			first := r.post(script, "{}")
			expires := first.header.Get("Idempotency-Expires") != ""
			if state := r.wantState(script, want.state).State; first.status != want.status || state != want.state || expires != (state == stored) {
				r.Errorf("%s: got %d, %v, %v", script, first.status, state, first.header)
			}
		}
		if reason := r.wantState("504", halted).Reason; reason != "the handler of POST /orders answered 504, for which OnStatus halts" {
			r.Errorf("the reason is %q", reason)
		}
		r.wantFirst(r.post("429-write", `"another body"`), 429, "text")
	})
}

func TestOnStatusSeesEachFinalStatusOnce(t *testing.T) {
	r, seen := newRig(t, false, nil), make(chan int, 99)
	r.options.OnStatus = func(status int) idempotency.Verdict {
		seen <- status
		return idempotency.StoreResponse
	}
	r.serve(scripted)
	for _, script := range []string{"nothing", "write-write", "flush", "103", "103-201-flush-500", "nothing", "101"} {
		r.post(script, "{}")
	}
	r.server.Close()
	var got []int
	for len(seen) > 0 {
		got = append(got, <-seen)
	}
	if !slices.Equal(got, []int{200, 200, 200, 200, 201}) {
		t.Errorf("OnStatus saw %v", got)
	}
}

func TestPanicInOnStatusHalts(t *testing.T) {
	everywhere(t, func(r *rig) {
		seen := make(chan string, 1)
		r.options.OnStatus = func(int) idempotency.Verdict { panic("no rule") }
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			if request.Header.Get("Recover") != "" {
				defer func() { _ = recover() }()
			}
			scripted(w, request)
		}, recovery(seen))
		for _, script := range []string{"nothing", "201", "flush"} {
			r.wantFirst(r.post(script, "{}"), 502, "sorry\n")
			if report := <-seen; !strings.HasPrefix(report, "no rule\n") {
				r.Errorf("the host saw %s", report)
			}
			r.wantState(script, messages.StateHalted)
		}
		r.wantProblem(r.post("202", "{}", "Recover", "yes"), 500, idempotency.ProblemOutcomeUnknown)
	})
}

func TestStatusThatReleasesForgetsNoStepAndEndsNoDoubt(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.options.Resumable, r.options.OnStatus = true, byStatus
		charge := &flaky{}
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			run := r.runs.Load()
			if idempotency.Key(request.Context()) == "doubt" {
				_, _ = charge.step(request.Context())
			} else if run == 2 || run == 4 {
				run = must(api.Step(request.Context(), "charge", func(context.Context) (int64, error) { return run, nil }, api.StepOptions[int64]{}))
			}
			if r.runs.Load() != 4 {
				w.WriteHeader(http.StatusTooManyRequests)
			}
			fmt.Fprint(w, "run ", run)
		})
		r.wantFirst(r.post("k", "{}"), 429, "run 1")
		r.wantState("k", messages.StateUnknown)
		for range 2 {
			r.wantProblem(r.post("k", "{}"), 503, idempotency.ProblemInterrupted)
		}
		r.wantFirst(r.post("k", "{}"), 200, "run 2")
		for range 2 {
			r.wantProblem(r.post("doubt", "{}"), 500, idempotency.ProblemOutcomeUnknown)
		}
		r.wantRuns(5)
	})
}

func TestStatusThatReleasesKeepsALostForwardHalted(t *testing.T) {
	backend := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer backend.Close()
	proxy := httputil.NewSingleHostReverseProxy(must(url.Parse(backend.URL)))
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	r := newRig(t, false, nil)
	r.options.OnStatus = byStatus
	r.serve(proxy.ServeHTTP)
	r.wantProblem(r.post("lost", "{}"), 500, idempotency.ProblemOutcomeUnknown)
	backend.Close()
	r.wantFirst(r.post("unsent", "{}"), 502, "")
	r.wantState("unsent", messages.StateUnknown)
}

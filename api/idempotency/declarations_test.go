package idempotency_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
)

func TestHandlerThatDidNothingFreesTheKey(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			if string(must(io.ReadAll(request.Body))) == "0" {
				http.Error(w, "too few", http.StatusBadRequest)
				idempotency.Release(request.Context())
				return
			}
			r.created(w, request)
		})
		refusal := r.post("k", "0")
		r.wantFirst(refusal, 400, "too few\n")
		r.wantHeader(refusal, "Idempotency-Expires")
		r.wantFirst(r.post("k", "1"), 201, "order 2")
		r.wantReplay(r.post("k", "1"), 201, "order 2")
	})
}

func TestHandlerSaysThatItsOutcomeIsUnknown(t *testing.T) {
	idempotency.Halt(t.Context(), "an unprotected request is left alone")
	everywhere(t, func(r *rig) {
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			w.Header().Set("Location", "/orders/1")
			fmt.Fprint(w, "paying")
			if idempotency.Key(request.Context()) == "flushed" {
				w.(http.Flusher).Flush()
			}
			idempotency.Halt(request.Context(), "the bank timed out")
			idempotency.Release(request.Context())
		})
		first := r.post("k", "{}")
		r.wantProblem(first, 500, idempotency.ProblemOutcomeUnknown)
		r.wantHeader(first, "Location")
		r.wantFirst(r.post("flushed", "{}"), 200, "paying")
		for _, key := range []string{"k", "flushed"} {
			r.wantProblem(r.post(key, "{}"), 500, idempotency.ProblemOutcomeUnknown)
			if reason := r.wantState(key, messages.StateHalted).Reason; reason != "the handler of POST /orders called Halt: the bank timed out" {
				r.Errorf("the reason is %q", reason)
			}
		}
		r.wantRuns(2)
	})
}

func halt(ctx context.Context) { idempotency.Halt(ctx, "the bank timed out") }

func TestResponseThatIsNotKeptAnnouncesNoExpiry(t *testing.T) {
	for _, declare := range []func(context.Context){idempotency.Release, halt} {
		r := newRig(t, false, nil)
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			declare(request.Context())
			w.(http.Flusher).Flush()
		})
		first := r.post("k", "{}")
		r.wantFirst(first, 200, "")
		r.wantHeader(first, "Idempotency-Expires")
	}
}

func TestDeclarationsCountFromAnyGoroutineUntilTheHandlerReturns(t *testing.T) {
	for state, declare := range map[messages.State]func(context.Context){messages.StateUnknown: idempotency.Release, messages.StateHalted: halt} {
		r, late := newRig(t, false, nil), make(chan context.Context, 1)
		r.serve(func(_ http.ResponseWriter, request *http.Request) {
			if idempotency.Key(request.Context()) == "late" {
				late <- request.Context()
				return
			}
			derived, done := context.WithCancel(request.Context())
			go func() { declare(derived); done() }()
			<-derived.Done()
		})
		r.post("k", "{}")
		r.wantState("k", state)
		r.post("late", "{}")
		declare(<-late)
		r.wantReplay(r.post("late", "{}"), 200, "")
	}
}

func TestHaltInAResumableHandlerKeepsItsFinishedSteps(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.options.Resumable = true
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			fmt.Fprint(w, must(api.Step(request.Context(), "charge", func(context.Context) (int64, error) { return r.runs.Load(), nil }, api.StepOptions[int64]{})))
			if r.runs.Load() == 1 {
				halt(request.Context())
			}
		})
		r.wantProblem(r.post("k", "{}"), 503, idempotency.ProblemInterrupted)
		r.wantFirst(r.post("k", "{}"), 200, "1")
	})
}

package idempotency_test

import (
	"context"
	"net/http"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
)

func TestARefusalDoesNotHideTheStepsOfAnEarlierAttempt(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.options.Resumable = true
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			if r.runs.Load() == 2 {
				w.WriteHeader(http.StatusBadRequest)
				return
			}
			must(api.Step(request.Context(), "charge", func(context.Context) (bool, error) { return false, nil }, api.StepOptions[bool]{}))
			if r.runs.Load() == 1 {
				idempotency.Halt(request.Context(), "the database is away")
			}
			w.WriteHeader(http.StatusPaymentRequired)
		})
		for range 2 {
			r.wantProblem(r.post("k", "{}"), http.StatusServiceUnavailable, idempotency.ProblemInterrupted)
		}
		r.wantOutcome("{}", http.StatusPaymentRequired)
	})
}

func TestALostForwardOutsideAnyStepIsNotResumed(t *testing.T) {
	r, b := newRig(t, false, sharedFile), newBackend(t, "HTTP1", drop)
	r.options.Resumable = true
	r.serve(b.proxy(false, nil))
	r.wantHalts("{}")
	b.wantRefunds(r, 1)
	if err := r.middleware.Tracker().Release(t.Context(), idempotency.ID(alice, "k")); err != nil {
		t.Fatal(err)
	}
	r.wantState("k", messages.StateUnknown)
}

func TestAProxiedAnswerThatBreaksOffInItsHeaderHalts(t *testing.T) {
	r, b := newRig(t, false, nil), newBackend(t, "HTTP1", func(w http.ResponseWriter, _ *http.Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		_, _ = conn.Write([]byte("HTTP/1.1 201 Created\r\nContent-"))
		conn.Close()
	})
	r.serve(b.proxy(false, nil))
	r.wantHalts("{}")
	b.wantRefunds(r, 1)
}

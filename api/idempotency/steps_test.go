package idempotency_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
)

// flaky is a step that counts its runs, and times out in the first.
type flaky struct {
	options api.StepOptions[int64]
	runs    atomic.Int64
}

func (f *flaky) step(ctx context.Context) (int64, error) {
	return api.Step(ctx, "charge", func(context.Context) (int64, error) {
		if f.runs.Add(1) == 1 {
			return 0, errors.New("the secret bank timed out")
		}
		return f.runs.Load(), nil
	}, f.options)
}

// careless answers 201 whatever became of its steps.
func careless(charge *flaky) http.HandlerFunc {
	var reservations atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) {
		reserved, _ := api.Step(r.Context(), "reserve", func(context.Context) (int64, error) { return reservations.Add(1), nil }, api.StepOptions[int64]{})
		charged, _ := charge.step(r.Context())
		w.Header().Set("Location", "/orders/1")
		w.WriteHeader(http.StatusCreated)
		fmt.Fprint(w, reserved, charged)
	}
}

func TestAnInterruptedRequestResumesOnItsRetry(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.options.Resumable = true
		r.serve(careless(&flaky{options: api.StepOptions[int64]{Repeatable: true}}))
		first := r.post("k", "{}")
		r.wantProblem(first, http.StatusServiceUnavailable, idempotency.ProblemInterrupted)
		if r.wantHeader(first, "Location"); strings.Contains(first.body, "secret") {
			r.Errorf("the client was told %s", first.body)
		}
		r.wantProblem(r.post("k", `{"other":1}`), http.StatusUnprocessableEntity, idempotency.ProblemKeyReused)
		r.wantFirst(r.post("k", "{}"), http.StatusCreated, "1 2")
		r.wantReplay(r.post("k", "{}"), http.StatusCreated, "1 2")
		r.wantRuns(2)
	})
}

func TestARequestThatCannotResumeHasAnUnknownOutcome(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.options.Resumable = true
		r.serve(careless(&flaky{}))
		for range 2 {
			r.wantProblem(r.post("k", "{}"), http.StatusInternalServerError, idempotency.ProblemOutcomeUnknown)
		}
		r.wantRuns(1)
		if reason := r.wantState("k", messages.StateHalted).Reason; !strings.Contains(reason, `"charge" is in doubt`) {
			r.Errorf("the reason is %q", reason)
		}
		if err := api.ResolveStep(r.Context(), r.middleware.Tracker(), idempotency.ID(alice, "k"), "charge", int64(7), api.StepOptions[int64]{}); err != nil {
			r.Fatal(err)
		}
		r.wantFirst(r.post("k", "{}"), http.StatusCreated, "1 7")
	})
}

func TestAResponseThatHasBegunIsNotTheOutcomeOfAnInterruptedRequest(t *testing.T) {
	everywhere(t, func(r *rig) {
		charge := &flaky{options: api.StepOptions[int64]{Repeatable: true}}
		r.options.Resumable = true
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			fmt.Fprint(w, "working ")
			w.(http.Flusher).Flush()
			charged, _ := charge.step(request.Context())
			fmt.Fprint(w, charged)
		})
		if first := r.post("k", "{}"); first.status != http.StatusOK {
			r.Errorf("the first client got %d %q", first.status, first.body)
		}
		r.wantState("k", messages.StateHalted)
		r.wantFirst(r.post("k", "{}"), http.StatusOK, "working 2")
	})
}

func TestReleaseInAHandlerKeepsItsFinishedSteps(t *testing.T) {
	everywhere(t, func(r *rig) {
		var charges atomic.Int64
		r.options.Resumable = true
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			// Run 1 has done nothing, run 2 has charged, and run 3 comes after that charge.
			if run := r.runs.Load(); run == 2 || run == 4 {
				must(api.Step(request.Context(), "charge", func(context.Context) (int64, error) { return charges.Add(1), nil }, api.StepOptions[int64]{}))
			}
			if r.runs.Load() < 4 {
				idempotency.Release(request.Context())
				w.WriteHeader(http.StatusTooManyRequests)
			}
		})
		r.wantFirst(r.post("k", "{}"), http.StatusTooManyRequests, "")
		r.wantState("k", messages.StateUnknown)
		for range 2 {
			r.wantProblem(r.post("k", "{}"), http.StatusServiceUnavailable, idempotency.ProblemInterrupted)
		}
		if r.wantFirst(r.post("k", "{}"), http.StatusOK, ""); charges.Load() != 1 {
			r.Errorf("%d charges", charges.Load())
		}
	})
}

func TestALaterRetryGetsTheResponseThatReconcileMade(t *testing.T) {
	everywhere(t, func(r *rig) {
		charge := &flaky{options: api.StepOptions[int64]{Repeatable: true}}
		r.options.Resumable = true
		r.options.Details = func(_ *http.Request, body []byte) string { return string(body) }
		r.serve(careless(charge))
		r.wantProblem(r.post("k", `"tea"`), http.StatusServiceUnavailable, idempotency.ProblemInterrupted)

		ctx, stop := context.WithCancel(r.Context())
		defer stop()
		err := r.middleware.Tracker().Reconcile(ctx, func(ctx context.Context, s api.Status[idempotency.Response]) (idempotency.Response, error) {
			defer stop()
			charged, err := charge.step(ctx)
			return idempotency.Response{Status: http.StatusCreated, Body: fmt.Append(nil, s.Details, charged)}, err
		}, api.ReconcileOptions{})
		if !errors.Is(err, context.Canceled) {
			r.Fatal(err)
		}
		r.wantReplay(r.post("k", `"tea"`), http.StatusCreated, `"tea"2`)
		r.wantRuns(1)
	})
}

func TestDetailsOverTheLimitLeaveTheKeyFree(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.options.Details = func(_ *http.Request, body []byte) string { return string(body) }
		r.serve(r.created)
		r.wantProblem(r.post("k", strings.Repeat("1", 64<<10+1)), http.StatusRequestEntityTooLarge, idempotency.ProblemBodyTooLarge)
		r.wantFirst(r.post("k", "1"), http.StatusCreated, "order 1")
		if details := r.wantState("k", messages.StateCompleted).Details; details != "1" {
			r.Errorf("the details are %q", details)
		}
	})
}

func TestARequestThatMayFinishDuringCloseUsesCaches(t *testing.T) {
	r, held := newRig(t, false, nil), newGate()
	r.runtime = must(api.Start(api.Config{}))
	prices := must(api.NewCache(r.runtime, "prices", func(_ context.Context, item string) (int, error) { return len(item), nil }, api.CacheOptions[string, int]{}))
	must(prices.Get(t.Context(), "tea"))
	r.serve(func(w http.ResponseWriter, request *http.Request) {
		held.pass()
		for _, item := range []string{"tea", "coffee"} {
			price, err := prices.Get(request.Context(), item)
			fmt.Fprint(w, price, err, ";")
		}
	})
	answered := r.start(r.request("k", "{}"))
	<-held.entered
	closed := make(chan error)
	go func() { closed <- r.runtime.Close(t.Context()) }()
	for r.post("k", "{}").status != http.StatusServiceUnavailable {
		time.Sleep(time.Millisecond)
	}
	close(held.open)
	r.wantFirst(<-answered, http.StatusOK, "3 <nil>;6 <nil>;")
	if err := <-closed; err != nil {
		t.Error(err)
	}
}

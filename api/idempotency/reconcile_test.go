package idempotency_test

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
)

// reconcileOnce offers one halted request to settle.
func (r *rig) reconcileOnce(settle func(context.Context) (idempotency.Response, error)) {
	ctx, stop := context.WithCancel(r.Context())
	defer stop()
	err := r.middleware.Reconcile(ctx, func(ctx context.Context, _ api.Status[idempotency.Response]) (idempotency.Response, error) {
		defer stop()
		return settle(ctx)
	}, api.ReconcileOptions{OthersAfter: time.Nanosecond})
	if !errors.Is(err, context.Canceled) {
		r.Fatal(err)
	}
}

func TestDetailsAndSettleKnowTheKey(t *testing.T) {
	const key, quoted = `a: 100% "tea"+`, `"a: 100% \"tea\"+"`
	everywhere(t, func(r *rig) {
		r.options.Resumable = true
		r.options.Details = func(request *http.Request, _ []byte) string { return idempotency.Key(request.Context()) }
		r.serve(func(_ http.ResponseWriter, request *http.Request) { halt(request.Context()) })
		r.post(quoted, "{}")
		if status := r.wantState(key, messages.StateHalted); status.Details != key || idempotency.KeyOf(status.ID) != key {
			r.Errorf("the details are %q, and the ID is %q", status.Details, status.ID)
		}
		r.reconcileOnce(func(ctx context.Context) (idempotency.Response, error) {
			return idempotency.Response{Body: []byte(idempotency.Key(ctx))}, nil
		})
		r.wantReplay(r.post(quoted, "{}"), 200, key)
	})
}

func TestSettleIsJudgedLikeAHandler(t *testing.T) {
	const stored, free, halted = messages.StateCompleted, messages.StateUnknown, messages.StateHalted
	for _, c := range []struct {
		name   string
		status int
		want   messages.State
	}{
		{"resumable", 500, stored}, {"resumable", 504, halted}, {"resumable", 429, free}, {"resumable, stepped", 429, halted},
		{"resumable, halt", 201, halted}, {"resumable, halt, retryable", 0, halted}, {"resumable, release", 400, free},
		{"plain", 201, stored}, {"plain", 429, halted}, {"plain, release", 400, halted}, {"plain, retryable", 0, free},
	} {
		t.Run(c.name, func(t *testing.T) {
			has := func(word string) bool { return strings.Contains(c.name, word) }
			r := newRig(t, false, nil)
			r.options.Resumable, r.options.OnStatus = has("resumable"), byStatus
			r.serve(func(_ http.ResponseWriter, request *http.Request) {
				if has("stepped") {
					must(api.Step(request.Context(), "charge", func(context.Context) (int, error) { return 1, nil }, api.StepOptions[int]{}))
				}
				halt(request.Context())
			})
			r.post("k", "{}")
			r.reconcileOnce(func(ctx context.Context) (response idempotency.Response, err error) {
				if has("halt") {
					halt(ctx)
				}
				if has("release") {
					idempotency.Release(ctx)
				}
				if has("retryable") {
					err = api.Retryable(errors.New("no such charge"))
				}
				return idempotency.Response{Status: c.status}, err
			})
			r.wantState("k", c.want)
		})
	}
}

func TestReconcileNeedsSettle(t *testing.T) {
	r := newRig(t, false, nil)
	r.serve(r.created)
	if err := r.middleware.Reconcile(t.Context(), nil, api.ReconcileOptions{}); !errors.Is(err, api.ErrInvalid) {
		t.Error(err)
	}
}

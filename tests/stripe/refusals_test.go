package stripe_test

import (
	"context"
	"errors"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/store/sqlite"
)

func TestRequestsThatCannotBeClaimedGetTypedErrors(t *testing.T) {
	r := newRig(t, idempotency.Options{Stripe: true, MaxRequestBytes: 100, MaxRecords: 1}, nil)
	must(r.create("used", "tea"))
	for _, c := range []struct{ key, name, without, want string }{
		{"k", "tea", "Idempotency-Key", "400 invalid_request_error key_missing false"},
		{"clé", "tea", "", "400 invalid_request_error key_invalid false"},
		{"k", "tea", "Authorization", "401 invalid_request_error scope_missing false"},
		{"used", "coffee", "", "400 idempotency_error key_reused false"},
		{"k", strings.Repeat("x", 100), "", "413 invalid_request_error body_too_large false"},
		{"no room", "tea", "", "503 api_error unavailable true"},
	} {
		r.onSend = func(request *http.Request) *http.Request {
			request.Header.Del(c.without)
			return request
		}
		_, err := r.create(c.key, c.name)
		r.wantError(err, c.want)
	}
	r.wantCounts(7, 1)
}

func TestStoreThatIsDownIsAnAPIError(t *testing.T) {
	file := must(sqlite.Open(t.Context(), filepath.Join(t.TempDir(), "down.db"), sqlite.Options{}))
	r := newRig(t, idempotency.Options{Stripe: true, Store: file}, nil)
	r.wantCustomer(must(r.create("first", "tea")), "cus_1", false)
	file.Close()
	_, err := r.create("second", "tea")
	r.wantError(err, "503 api_error unavailable true")
}

func TestHaltedRequestIsAnAPIErrorUntilItIsResolved(t *testing.T) {
	r := newRig(t, idempotency.Options{Stripe: true}, func(_ http.ResponseWriter, request *http.Request) bool {
		idempotency.Halt(request.Context(), "the bank timed out")
		return false
	})
	for range 2 {
		_, err := r.create("k", "tea", forAccount("acct_1"))
		r.wantError(err, "500 api_error outcome_unknown false")
	}
	id := idempotency.ID(idempotency.StripeScope("Bearer made-up-key", "acct_1", ""), "k")
	if err := r.once.Tracker().Resolve(t.Context(), id, idempotency.Response{Body: []byte(`{"id": "cus_7"}`)}); err != nil {
		t.Fatal(err)
	}
	r.wantCustomer(must(r.create("k", "tea", forAccount("acct_1"))), "cus_7", true)
	r.wantCounts(3, 1)
}

func TestInterruptedRequestResumesWithTheSameKey(t *testing.T) {
	var r *rig
	r = newRig(t, idempotency.Options{Stripe: true, Resumable: true}, func(_ http.ResponseWriter, request *http.Request) bool {
		_, err := api.Step(request.Context(), "charge", func(context.Context) (bool, error) {
			if r.runs.Load() == 1 {
				return false, errors.New("the bank timed out")
			}
			return true, nil
		}, api.StepOptions[bool]{Repeatable: true})
		return err != nil
	})
	_, err := r.create("k", "tea")
	r.wantError(err, "503 api_error interrupted true")
	r.wantCustomer(must(r.create("k", "tea")), "cus_2", false)
}

func TestResponseThatWasNotKeptDoesNotLookLikeAFailure(t *testing.T) {
	r := newRig(t, idempotency.Options{Stripe: true, MaxResponseBytes: 10}, nil)
	r.wantCustomer(must(r.create("k", "tea")), "cus_1", false)
	_, err := r.create("k", "tea")
	r.wantError(err, "500 api_error response_not_kept false")
}

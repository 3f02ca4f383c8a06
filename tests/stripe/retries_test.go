package stripe_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/hashicorp/go-retryablehttp"

	"github.com/keyactor/keyactor/api/idempotency"
)

func TestStripeGoGetsTheResponseThatItLostWithWait(t *testing.T) {
	r := newSlowRig(t, idempotency.Options{Stripe: true, Wait: time.Minute})
	r.wantCustomer(must(r.create("", "tea")), "cus_1", true)
	r.wantCounts(2, 1)
}

// stripe-go does not read Stripe-Should-Retry on an error that it can decode. The manual says so.
func TestStripeGoGivesUpOnARunningRequestWithoutWait(t *testing.T) {
	r := newSlowRig(t, idempotency.Options{Stripe: true})
	_, err := r.create("", "tea")
	r.wantError(err, "409 invalid_request_error idempotency_key_in_use true")
	r.wantCounts(2, 1)
}

func releaseWhenBusy(status int) idempotency.Verdict {
	if status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable {
		return idempotency.ReleaseKey
	}
	return idempotency.StoreResponse
}

// newBusyRig has a handler that refuses its first call with the status.
func newBusyRig(t *testing.T, options idempotency.Options, status int) (r *rig) {
	r = newRig(t, options, func(w http.ResponseWriter, _ *http.Request) bool {
		if r.runs.Load() > 1 {
			return false
		}
		w.WriteHeader(status)
		fmt.Fprint(w, `{"error": {"type": "invalid_request_error", "code": "lock_timeout", "message": "Busy."}}`)
		return true
	})
	return r
}

func TestStripeGoRetriesALockTimeoutThatWasReleased(t *testing.T) {
	r := newBusyRig(t, idempotency.Options{Stripe: true, OnStatus: releaseWhenBusy}, http.StatusTooManyRequests)
	r.wantCustomer(must(r.create("", "tea")), "cus_2", false)
	r.wantCounts(2, 2)
}

// wantRetried posts with go-retryablehttp, and checks the answer with which that ends.
func (r *rig) wantRetried(status int, replayed string) {
	r.Helper()
	client := retryablehttp.NewClient()
	client.HTTPClient, client.Logger, client.RetryWaitMin = &http.Client{Transport: r}, nil, time.Millisecond
	client.ErrorHandler = retryablehttp.PassthroughErrorHandler
	request := must(retryablehttp.NewRequestWithContext(r.Context(), http.MethodPost, r.url, []byte("name=tea")))
	request.Header.Set("Authorization", "Bearer demo")
	request.Header.Set("Idempotency-Key", "k")
	response, err := client.Do(request)
	if err != nil {
		r.Fatal(err)
	}
	defer response.Body.Close()
	if response.StatusCode != status || response.Header.Get("Idempotent-Replayed") != replayed {
		r.Errorf("got %d, %v; want %d, replayed %q", response.StatusCode, response.Header, status, replayed)
	}
}

func TestRetryableHTTPGetsTheResponseThatItLostOnlyWithWait(t *testing.T) {
	r := newSlowRig(t, idempotency.Options{})
	r.wantRetried(http.StatusConflict, "")
	r.wantCounts(2, 1)

	r = newSlowRig(t, idempotency.Options{Wait: time.Minute})
	r.wantRetried(http.StatusOK, "true")
	r.wantCounts(2, 1)
}

func TestRetryableHTTPGetsPastABusyHandlerOnlyWithOnStatus(t *testing.T) {
	for _, status := range []int{http.StatusTooManyRequests, http.StatusServiceUnavailable} {
		r := newBusyRig(t, idempotency.Options{}, status)
		r.wantRetried(status, "true")
		r.wantCounts(5, 1)

		r = newBusyRig(t, idempotency.Options{OnStatus: releaseWhenBusy}, status)
		r.wantRetried(http.StatusOK, "")
		r.wantCounts(2, 2)
	}
}

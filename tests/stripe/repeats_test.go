package stripe_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stripe/stripe-go/v85"

	"github.com/keyactor/keyactor/api/idempotency"
)

func forAccount(account string) func(*stripe.CustomerCreateParams) {
	return func(params *stripe.CustomerCreateParams) { params.SetStripeAccount(account) }
}

func TestEachAccountHasItsOwnResponse(t *testing.T) {
	r := newRig(t, idempotency.Options{Stripe: true}, nil)
	for _, replayed := range []bool{false, true} {
		for i, edit := range []func(*stripe.CustomerCreateParams){
			func(*stripe.CustomerCreateParams) {}, forAccount("acct_1"), forAccount("acct_2"),
			func(params *stripe.CustomerCreateParams) { params.SetStripeContext("acct_3") },
			func(params *stripe.CustomerCreateParams) { params.SetStripeContext("acct_3/acct_4") },
		} {
			r.wantCustomer(must(r.create("order 7, tea", "tea", edit)), fmt.Sprint("cus_", i+1), replayed)
		}
	}
}

func TestFormsMatchByTheirFields(t *testing.T) {
	r := newRig(t, idempotency.Options{Stripe: true}, nil)
	const name = "Thé & café = 100%+"
	with := func(locales ...string) func(*stripe.CustomerCreateParams) {
		return func(params *stripe.CustomerCreateParams) {
			params.PreferredLocales, params.Address = stripe.StringSlice(locales), &stripe.AddressParams{City: new("Lyon")}
			for i := range 20 {
				params.AddMetadata(fmt.Sprint("field ", i), "[&]")
			}
		}
	}
	for i := range 20 {
		customer := must(r.create("k", name, with("fr", "en")))
		if r.wantCustomer(customer, "cus_1", i > 0); customer.Name != name {
			t.Errorf("the handler read %q", customer.Name)
		}
	}
	_, err := r.create("k", name, with("en", "fr"))
	r.wantError(err, "400 idempotency_error key_reused false")
}

func TestCallerLearnsTheKeyThatTheSDKMadeUp(t *testing.T) {
	r := newRig(t, idempotency.Options{Stripe: true}, nil)
	key := must(r.create("", "tea")).LastResponse.IdempotencyKey
	r.wantCustomer(must(r.create(key, "tea")), "cus_1", true)
}

func TestHandlersOwnErrorIsReplayed(t *testing.T) {
	r := newRig(t, idempotency.Options{Stripe: true}, func(w http.ResponseWriter, _ *http.Request) bool {
		w.WriteHeader(http.StatusPaymentRequired)
		fmt.Fprint(w, `{"error": {"type": "card_error", "code": "card_declined", "message": "Declined."}}`)
		return true
	})
	for range 2 {
		_, err := r.create("k", "tea")
		r.wantError(err, "402 card_error card_declined false")
	}
	r.wantCounts(2, 1)
}

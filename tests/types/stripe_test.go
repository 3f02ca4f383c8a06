package types

import (
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/stripe/stripe-go/v85"

	"github.com/keyactor/keyactor/store"
)

// cannedCustomer answers each request itself, so that the SDK builds a response without a network.
type cannedCustomer struct{}

func (cannedCustomer) RoundTrip(r *http.Request) (*http.Response, error) {
	body := io.NopCloser(strings.NewReader(string(must(os.ReadFile("testdata/customer.json")))))
	return &http.Response{StatusCode: http.StatusOK, Status: "200 OK", Header: http.Header{"Request-Id": {"req_test1"}}, Body: body, Request: r}, nil
}

func retrieve(t *testing.T, params *stripe.CustomerRetrieveParams) *stripe.Customer {
	backends := stripe.NewBackendsWithConfig(&stripe.BackendConfig{
		URL: new("http://127.0.0.1"), HTTPClient: &http.Client{Transport: cannedCustomer{}},
	})
	return must(stripe.NewClient("none", stripe.WithBackends(backends)).V1Customers.Retrieve(t.Context(), "cus_test1", params))
}

func TestAStripeCustomerComesBackEqual(t *testing.T) {
	back := wantRestored(t, retrieve(t, nil))
	equal(t, "the request's ID", back.LastResponse.RequestID, "req_test1")
	equal(t, "the expanded card", back.DefaultSource.Card.Last4, "4242")
	equal(t, "the nested error", back.Subscriptions.Data[0].PendingSetupIntent.LastSetupError.Code, stripe.ErrorCodeCardDeclined)
	wantRestored(t, *fixture[stripe.Customer]("customer.json"))
}

func TestAStripeErrorComesBackWithItsCause(t *testing.T) {
	_ = wantRestored[error](t, &stripe.Error{Type: stripe.ErrorTypeCard, Err: &stripe.CardError{DeclineCode: stripe.DeclineCodeLostCard}})
}

func TestAStoredCustomerDoesNotCarryTheWholeSDKsDescription(t *testing.T) {
	path := newPath(t)
	write(t, path, fixture[stripe.Customer]("customer.json"))
	_, records := start(t, path)
	usage := must(store.Summarize(t.Context(), records, store.Query{}))
	t.Log(usage.Names)
	if usage.Total.Records != 2 || usage.Total.ValueBytes > 8<<10 {
		t.Errorf("stored: %+v", usage.Total)
	}
}

func TestStripeParamsAreArguments(t *testing.T) {
	list := func(email, before string) *stripe.CustomerListParams {
		params := &stripe.CustomerListParams{Email: &email}
		params.Filters.AddFilter("created", "lt", before)
		return params
	}
	withContext, onAccount := list("a@example.com", "1"), list("a@example.com", "1")
	withContext.Context = t.Context()
	onAccount.SetStripeAccount("acct_test1")
	wantKeyed(t, list("a@example.com", "1"), withContext, list("b@example.com", "1"), list("a@example.com", "2"), onAccount)

	used, expanded := new(stripe.CustomerRetrieveParams), new(stripe.CustomerRetrieveParams)
	retrieve(t, used) // The client puts its context in the params.
	expanded.AddExpand("subscriptions")
	wantKeyed(t, new(stripe.CustomerRetrieveParams), used, expanded)
}

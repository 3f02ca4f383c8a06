package idempotency_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
)

// These cover what Stripe's SDKs cannot send or do not show. tests/stripe has the rest.

func TestStripeAccountsAndCallersNeverShareAResponse(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.options.Stripe = true
		r.scope = func(request *http.Request) string {
			user, _, _ := request.BasicAuth()
			return user
		}
		r.serve(r.created)
		callers := []struct {
			user             string
			account, context []string
		}{
			{user: "a"}, {user: "a", account: []string{"b"}}, {user: "a", account: []string{"c"}}, {user: "z", account: []string{"b"}},
			{user: "a", context: []string{"b"}}, {user: "a", account: []string{"b"}, context: []string{"c"}},
			{user: "a", account: []string{"b", "c"}}, {user: "a", account: []string{"bc"}}, {user: "ab"},
			{user: idempotency.StripeScope("a", "b", "")},
		}
		for _, replayed := range []string{"", "true"} {
			for i, caller := range callers {
				request := r.request("k", "{}")
				request.SetBasicAuth(caller.user, "")
				request.Header["Stripe-Account"], request.Header["Stripe-Context"] = caller.account, caller.context
				r.want(r.do(request), 201, fmt.Sprint("order ", i+1), replayed)
			}
		}
		status := must(r.middleware.Tracker().Lookup(r.Context(), idempotency.ID(idempotency.StripeScope("a", "b", "c"), "k")))
		if string(status.Value.Body) != "order 6" {
			r.Errorf("StripeScope finds %q", status.Value.Body)
		}
	})
}

func TestStoredStripeIDsKeepTheirValue(t *testing.T) {
	// printf '\0stripe "abc" "acct_1" ""' | sha256sum
	if got := idempotency.ID(idempotency.StripeScope("abc", "acct_1", ""), "k"); got != "eb181477c9b58b6f828e8882949284d0:k" {
		t.Error(got)
	}
}

func TestStripeChangesNoIDButThoseOfAccounts(t *testing.T) {
	plain := newRig(t, false, sharedFile)
	plain.serve(plain.created)
	first := plain.post("k", "{}", "Stripe-Account", "acct_1")
	plain.wantHeader(first, "Stripe-Should-Retry")
	plain.wantHeader(first, "Idempotency-Key")
	plain.wantReplay(plain.post("k", "{}", "Stripe-Account", "acct_2"), 201, "order 1")

	stripe := newRig(t, false, sharedFile)
	stripe.runtime, stripe.name, stripe.options.Stripe = must(api.Start(api.Config{})), plain.name, true
	defer stripe.runtime.Close(t.Context())
	stripe.serve(stripe.created)
	stripe.wantReplay(stripe.post(`"k"`, "{}"), 201, "order 1")
	stripe.wantFirst(stripe.post("k", "{}", "Stripe-Account", "acct_2"), 201, "order 1")
}

func TestStripeKeysNeedNoQuotes(t *testing.T) {
	r := newRig(t, false, nil)
	r.options.Stripe = true
	r.serve(func(w http.ResponseWriter, request *http.Request) { fmt.Fprint(w, idempotency.Key(request.Context())) })
	for _, key := range []string{"order 7", "a,b", `{"order":7}`, "'k'", `"open`, `"a" b`, `"\k"`, strings.Repeat(",", 255)} {
		r.wantFirst(r.post(key, "{}"), 200, key)
		r.wantReplay(r.post(key, "{}"), 200, key)
	}
	for _, key := range []string{strings.Repeat(",", 256), "a clé"} {
		refusal := r.post(key, "{}")
		if r.wantHeader(refusal, "Idempotency-Key"); refusal.status != 400 || !strings.Contains(refusal.body, `"key_invalid"`) {
			t.Errorf("%q: %d %s", key, refusal.status, refusal.body)
		}
	}
}

func TestStripeGetsItsKeyBackAsItSentIt(t *testing.T) {
	r := newRig(t, false, nil)
	r.options.Stripe = true
	r.serve(refunded)
	for _, call := range [][2]string{{`"q"`, "{}"}, {`"q"`, "{}"}, {"q", "{}"}, {`"q"`, "another body"}} {
		r.wantHeader(r.post(call[0], call[1]), "Idempotency-Key", call[0])
	}
	r.wantRuns(1)
}

func TestStripeIsToldNotToRetryOnlyWhatIsStored(t *testing.T) {
	r := newRig(t, false, nil)
	r.options.Stripe, r.options.OnStatus = true, byStatus
	r.serve(func(w http.ResponseWriter, request *http.Request) {
		// A proxy adds these when its backend sends them.
		w.Header().Add("Stripe-Should-Retry", "true")
		w.Header().Add("Idempotency-Key", idempotency.Key(request.Context()))
		scripted(w, request)
	})
	for script, want := range map[string]string{"500": "false", "500-flush": "false", "504": "false", "503": "true", "503-flush": "true", "500-release": "true"} {
		for range 2 {
			got := r.post(script, "{}")
			r.wantHeader(got, "Stripe-Should-Retry", want)
			r.wantHeader(got, "Idempotency-Key", script)
		}
	}
}

func TestStripeIsToldToRetryABrokenUploadWhateverWritesTheError(t *testing.T) {
	r, cause := newRig(t, false, nil), errors.New("the network is gone")
	r.options.Stripe = true
	r.options.WriteError = func(w http.ResponseWriter, _ *http.Request, problem idempotency.Problem) { fmt.Fprint(w, problem.Err) }
	r.serve(r.created)
	request, w := r.request("k", "{}"), httptest.NewRecorder()
	request.Body = io.NopCloser(iotest.ErrReader(cause))
	r.server.Config.Handler.ServeHTTP(w, request)
	if w.Body.String() != cause.Error() || w.Header().Get("Stripe-Should-Retry") != "true" {
		t.Errorf("got %s, %v", w.Body, w.Header())
	}
}

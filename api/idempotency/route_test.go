package idempotency_test

import (
	"context"
	"net/http"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/api/idempotency"
)

func TestARequestShowsItsMethodAndPathAndNothingThatFollows(t *testing.T) {
	long := "/" + strings.Repeat("a", 2000)
	for target, want := range map[string]string{
		"/v1/orders/7?token=secret":    "/v1/orders/7",
		"/v1/orders;jsessionid=secret": "/v1/orders",
		"/v1/a%20b/%1b":                "/v1/a%20b/%1b",
		"/v1" + long:                   ("/v1" + long)[:1021] + "…",
	} {
		everywhere(t, func(r *rig) {
			id := idempotency.ID(alice, "k")
			check := func(when string) {
				status := must(r.middleware.Tracker().Lookup(context.Background(), id))
				if status.Method != http.MethodPost || status.Path != want || status.StartedAt.IsZero() {
					r.Errorf("%s, it is %s %.60s from %v", when, status.Method, status.Path, status.StartedAt)
				}
				if strings.Contains(status.Reason, "secret") {
					r.Errorf("%s, its reason is %q", when, status.Reason)
				}
			}
			r.serve(func(_ http.ResponseWriter, request *http.Request) {
				// A process that dies here writes nothing more.
				check("running")
				idempotency.Halt(request.Context(), "the bank timed out")
			}, func(next http.Handler) http.Handler { return http.StripPrefix("/v1", next) })
			request := r.request("k", "{}")
			request.URL = must(request.URL.Parse(target))
			must(r.client.Do(request)).Body.Close() //nolint:bodyclose // it is closed, through must
			must(r.middleware.Tracker().Wait(r.Context(), id))
			check("halted")
		})
	}
}

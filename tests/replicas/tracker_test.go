package replicas

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
)

func TestRequestRunsOnceAndLosersReadProcessing(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db database) {
		a, b := pair(t, db)
		trackers := []*tracker{a.tracker(longLease), b.tracker(longLease)}
		w := held("receipt")
		var calls []func() (api.Outcome[string], error)
		for i := range 40 {
			calls = append(calls, doLater(t, trackers[i%2], w))
		}
		w.awaitStart(t)
		for _, tr := range trackers {
			if status, claim, err := tr.Track(t.Context(), "id", ""); status.State != messages.StateProcessing || claim != nil || err != nil {
				t.Errorf("Track = %+v, %v, %v; want processing", status, claim, err)
			}
		}
		close(w.release)
		originals := 0
		for _, call := range calls {
			outcome, err := call()
			if outcome.Value != "receipt" || err != nil {
				t.Fatalf("Do = %+v, %v", outcome, err)
			}
			if !outcome.Replayed {
				originals++
			}
		}
		if runs := w.runs.Load(); runs != 1 || originals != 1 {
			t.Errorf("the work ran %d times, and %d calls took it for their own", runs, originals)
		}
	})
}

func TestMiddlewareReplaysAnotherReplicasResponse(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db database) {
		a, b := pair(t, db)
		for i, r := range []*replica{a, b} {
			m, err := idempotency.New(r.runtime, "orders", func(*http.Request) string { return "user" }, idempotency.Options{Store: r.store})
			must(t, err)
			request := httptest.NewRequest(http.MethodPost, "/orders", strings.NewReader("one pear"))
			request.Header.Set("Idempotency-Key", `"order-1"`)
			response := httptest.NewRecorder()
			m.Wrap(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				w.WriteHeader(http.StatusCreated + i)
			})).ServeHTTP(response, request)
			if response.Code != http.StatusCreated {
				t.Errorf("replica %d answered %d %s", i, response.Code, response.Body)
			}
		}
	})
}

// To the others, a replica whose network hangs is frozen. The test with real
// processes also stops one outright.
func TestFrozenReplicaOverwritesNothing(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db database) {
		release := func(t *testing.T, tr *tracker) { must(t, tr.Release(t.Context(), "id")) }
		for name, c := range map[string]struct {
			meanwhile func(*testing.T, *tracker)
			state     messages.State
			value     string
		}{
			"halted":   {func(*testing.T, *tracker) {}, messages.StateCompleted, "late"},
			"resolved": {func(t *testing.T, tr *tracker) { must(t, tr.Resolve(t.Context(), "id", "resolved")) }, messages.StateCompleted, "resolved"},
			"released": {release, messages.StateUnknown, ""},
			"claimed again": {func(t *testing.T, tr *tracker) {
				release(t, tr)
				_, _, err := tr.Track(t.Context(), "id", "")
				must(t, err)
			}, messages.StateProcessing, ""},
		} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				a, b := pair(t, db)
				here, there := a.tracker(shortLease), b.tracker(longLease)
				w := held("late")
				first := doLater(t, here, w)
				w.awaitStart(t)
				a.network.Hang()
				if status := awaitState(t, there, messages.StateHalted); status.Node != "a" {
					t.Errorf("the halt names the node %q", status.Node)
				}
				c.meanwhile(t, there)

				a.network.Restore()
				close(w.release)
				if outcome, err := first(); outcome.Value != "late" || errors.Is(err, api.ErrConflict) == (c.value == "late") {
					t.Errorf("the frozen call returned %+v, %v", outcome, err)
				}
				if status, err := there.Lookup(t.Context(), "id"); status.State != c.state || status.Value != c.value || err != nil {
					t.Errorf("the request is %+v, %v; want %v with %q", status, err, c.state, c.value)
				}
			})
		}
	})
}

func TestClaimWhoseAcknowledgementIsLostIsRepeated(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db database) {
		a, b := pair(t, db)
		lost := make(chan struct{})
		a.network.LoseAcknowledgement(func() { close(lost) }, db.writeMarker)
		wantOutcome(t, doLater(t, a.tracker(longLease), quick("receipt")), "receipt", false)
		<-lost
		wantOutcome(t, doLater(t, b.tracker(longLease), quick("second run")), "receipt", true)
	})
}

func TestClaimThatCannotBeConfirmedIsFreed(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db database) {
		a, b := pair(t, db)
		here, there := a.tracker(longLease), b.tracker(longLease)
		a.network.LoseAcknowledgement(a.network.Refuse, db.writeMarker)
		w := quick("receipt")
		if _, err := doLater(t, here, w)(); !errors.Is(err, api.ErrStore) || w.runs.Load() != 0 {
			t.Fatalf("Do returned %v after %d runs, want a refusal", err, w.runs.Load())
		}
		awaitState(t, there, messages.StateProcessing)
		a.network.Restore()
		// The lease would last an hour, so only the replica that made the claim can have freed it.
		wantOutcome(t, doLater(t, there, w), "receipt", false)
		wantOutcome(t, doLater(t, here, w), "receipt", true)
	})
}

func TestLostAcknowledgementOfAnOutcomeLosesNothing(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db database) {
		a, b := pair(t, db)
		here, there := a.tracker(longLease), b.tracker(longLease)
		lost := make(chan struct{})
		a.network.LoseAcknowledgement(func() { close(lost) }, db.writeMarker, "receipt")
		wantOutcome(t, doLater(t, here, quick("receipt")), "receipt", false)
		<-lost
		eventually(t, "the claim is let go", func() bool { return here.Stats().Running == 0 })
		for _, tr := range []*tracker{here, there} {
			wantOutcome(t, doLater(t, tr, quick("second run")), "receipt", true)
		}
	})
}

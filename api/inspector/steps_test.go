package inspector

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// shop takes orders in two steps, and counts the runs of each.
type shop struct {
	*api.Tracker[receipt]
	charge string
	runs   [2]int
}

func newShop(rt *api.Runtime, db store.Store, charge string) *shop {
	return &shop{Tracker: must(api.NewTracker(rt, "orders", api.TrackerOptions[receipt]{Store: db, Resumable: true})), charge: charge}
}

func (s *shop) order(t *testing.T, id string, answerIsLost bool) (receipt, error) {
	return s.orderIn(t.Context(), id, answerIsLost)
}

func (s *shop) orderIn(ctx context.Context, id string, answerIsLost bool) (receipt, error) {
	outcome, err := s.Do(ctx, id, "", func(ctx context.Context) (receipt, error) {
		_, err := api.Step(ctx, "reserve", func(context.Context) (bool, error) { s.runs[0]++; return true, nil }, api.StepOptions[bool]{})
		if err != nil {
			return receipt{}, err
		}
		return api.Step(ctx, s.charge, func(context.Context) (receipt, error) {
			if s.runs[1]++; answerIsLost {
				return receipt{}, errors.New("timed out")
			}
			return receipt{250}, nil
		}, api.StepOptions[receipt]{Codec: api.JSONCodec[receipt]()})
	})
	return outcome.Value, err
}

// halt leaves the charge in doubt.
func (s *shop) halt(t *testing.T, id, details string) {
	t.Helper()
	if _, err := s.orderIn(api.WithDetails(t.Context(), details), id, true); !errors.Is(err, api.ErrHalted) {
		t.Fatalf("got %v, want ErrHalted", err)
	}
}

// eachLedger is eachSource, and also runs the test on a tracker in memory.
func eachLedger(t *testing.T, test func(t *testing.T, rt *api.Runtime, db store.Store, page func(Options) http.Handler)) {
	eachSource(t, test)
	t.Run("memory", func(t *testing.T) {
		rt := start(t)
		test(t, rt, nil, func(o Options) http.Handler { return must(New(rt, o)) })
	})
}

func TestAHaltedRequestHasItsDetailsStartAndSteps(t *testing.T) {
	eachLedger(t, func(t *testing.T, rt *api.Runtime, db store.Store, page func(Options) http.Handler) {
		shop := newShop(rt, db, "charge\u202e")
		shop.halt(t, "a", strings.Repeat("é", detailsShown+1))
		row, steps := liveOf(page(Options{})).Halted.Rows[0], must(shop.Steps(t.Context(), "a"))
		equal(t, "details", row.Details, strings.Repeat("é", detailsShown)+"…")
		equal(t, "start", row.Started, timeText(must(shop.Lookup(t.Context(), "a")).StartedAt))
		equal(t, "all, finished and in doubt", [3]int{row.Steps.Count, row.Steps.Finished, row.Steps.InDoubt}, [3]int{2, 1, 1})
		equal(t, "the charge", row.Steps.Rows[1], stepRow{"charge\u202e", `"charge\u202e"`, "in doubt", steps[1].Key, timeText(steps[1].StartedAt)})
	})
}

func TestAResolvedStepIsNotRunAgain(t *testing.T) {
	eachLedger(t, func(t *testing.T, rt *api.Runtime, db store.Store, newPage func(Options) http.Handler) {
		shop, page := newShop(rt, db, "charge"), newPage(Options{AllowChanges: true})
		shop.halt(t, "a", "")
		resolve := func(page http.Handler, step, value string) int {
			return serve(page, actionRequest("resolve-step", action{Tracker: "orders", Ref: []byte("a"), Step: step, Value: value})).Code
		}
		equal(t, "read-only", resolve(newPage(Options{}), "charge", "{}"), http.StatusForbidden)
		equal(t, "not JSON", resolve(page, "charge", "{Cents: 1}"), http.StatusBadRequest)
		equal(t, "no such step", resolve(page, "chrage", "{}"), http.StatusConflict)
		equal(t, "a finished step", resolve(page, "reserve", "false"), http.StatusConflict)
		equal(t, "the step in doubt", resolve(page, "charge", `{"Cents": 9007199254740993}`), http.StatusNoContent)
		equal(t, "again", resolve(page, "charge", "{}"), http.StatusConflict)
		equal(t, "the outcome", must(shop.order(t, "a", false)), receipt{9007199254740993})
		equal(t, "once it has completed", resolve(page, "charge", "{}"), http.StatusConflict)
		equal(t, "runs", shop.runs, [2]int{1, 1})
	})
}

func TestAnActionIsRefusedIfTheRequestHasRunSinceItWasShown(t *testing.T) {
	eachLedger(t, func(t *testing.T, rt *api.Runtime, db store.Store, newPage func(Options) http.Handler) {
		shop, payments, page := newShop(rt, db, "charge"), newTracker(rt, "payments", db), newPage(Options{AllowChanges: true})
		haltBoth := func() {
			shop.halt(t, "a", "")
			halt(t, payments, "a", "boom")
		}
		act := func(name string, row haltedRow) int {
			return serve(page, actionRequest(name, action{Tracker: row.Tracker, Ref: row.Ref, Step: "charge", Value: "{}", Seen: row.Tries})).Code
		}
		haltBoth()
		shown := liveOf(page).Halted.Rows
		equal(t, "rows", len(shown), 2)
		for _, row := range shown {
			equal(t, "the first release of "+row.Tracker, act("release", row), http.StatusNoContent)
		}
		haltBoth()
		for _, row := range shown {
			for name := range verdicts {
				equal(t, name+" of "+row.Tracker, act(name, row), http.StatusConflict)
			}
		}
		equal(t, "the second charge", must(shop.Steps(t.Context(), "a"))[1].State, messages.StepInDoubt)
		equal(t, "runs", shop.runs, [2]int{1, 2})
	})
}

func TestOfManyStepsThoseInDoubtAreListed(t *testing.T) {
	rt := start(t)
	const finished, doubts = 2 * stepsShown, 3
	_, err := newShop(rt, nil, "").Do(t.Context(), "a", "", func(ctx context.Context) (receipt, error) {
		for i := range finished {
			must(api.Step(ctx, fmt.Sprint(i), func(context.Context) (int, error) { return i, nil }, api.StepOptions[int]{}))
		}
		var begun, ended sync.WaitGroup
		begun.Add(doubts)
		for i := range doubts {
			ended.Go(func() {
				_, _ = api.Step(ctx, fmt.Sprint("lost ", i), func(context.Context) (int, error) {
					begun.Done()
					begun.Wait()
					return 0, errors.New("timed out")
				}, api.StepOptions[int]{})
			})
		}
		ended.Wait()
		return receipt{}, nil
	})
	equal(t, "halted", errors.Is(err, api.ErrHalted), true)
	steps := liveOf(must(New(rt, Options{}))).Halted.Rows[0].Steps
	equal(t, "listed and all", [2]int{len(steps.Rows), steps.Count}, [2]int{stepsShown, finished + doubts})
	for _, step := range steps.Rows[stepsShown-doubts:] {
		equal(t, step.Name, step.State, "in doubt")
	}
}

func TestARequestWhoseStepsAreDamagedIsListedAndCanBeResolved(t *testing.T) {
	eachSource(t, func(t *testing.T, rt *api.Runtime, db store.Store, newPage func(Options) http.Handler) {
		shop, page := newShop(rt, db, "charge"), newPage(Options{AllowChanges: true})
		shop.halt(t, "a", "")
		record := must(db.Get(t.Context(), "orders", []byte("a")))
		record.Args = []byte("damaged")
		must(db.Write(t.Context(), store.Write{Content: record.Content, IfToken: record.Token}))
		row := liveOf(page).Halted.Rows[0]
		equal(t, row.Steps.Problem, strings.Contains(row.Steps.Problem, "steps cannot be read"), true)
		a := action{Tracker: "orders", Ref: row.Ref, Value: `{"Cents": 1}`, Seen: row.Tries}
		equal(t, "release", serve(page, actionRequest("release", a)).Code, http.StatusServiceUnavailable)
		equal(t, "resolve", serve(page, actionRequest("resolve", a)).Code, http.StatusNoContent)
		equal(t, "the outcome", must(shop.order(t, "a", false)), receipt{1})
	})
}

func TestOnlyTheMiddlewaresRequestsAreOfferedAResponse(t *testing.T) {
	eachLedger(t, func(t *testing.T, rt *api.Runtime, db store.Store, page func(Options) http.Handler) {
		haltHTTP(t, rt, db)
		_, claim, err := newTracker(rt, "payments", db).Track(t.Context(), "a", idempotency.Fingerprint(httptest.NewRequest(http.MethodPost, "/", nil), nil))
		must(0, must(claim, err).Halt(t.Context(), ""))
		offered := map[string]bool{}
		for _, row := range liveOf(page(Options{})).Halted.Rows {
			offered[row.Tracker] = row.HTTP
		}
		equal(t, "offered", fmt.Sprint(offered), "map[checkout:true payments:false]")
	})
}

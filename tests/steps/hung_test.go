package steps

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
)

// hang is work that goes on when it is let go, whatever becomes of its context.
type hang struct {
	began chan context.Context
	letGo chan struct{}
}

func newHang() *hang { return &hang{began: make(chan context.Context, 1), letGo: make(chan struct{})} }

func (h *hang) work(ctx context.Context) (string, error) {
	h.began <- ctx
	<-h.letGo
	return "late", nil
}

func quick(context.Context) (string, error) { return "quick", nil }

// withOperator runs the test with an operator in the owner's process, and with one in another.
func withOperator(t *testing.T, o options, test func(r *rig, owner, operator *process)) {
	t.Run("here", func(t *testing.T) { everywhere(t, func(r *rig) { p := r.start(o); test(r, p, p) }) })
	t.Run("elsewhere", func(t *testing.T) { onStores(t, func(r *rig) { test(r, r.start(o), r.start(o)) }) })
}

func TestHungWorkThatIsHaltedIsCancelledAndRecordsNothing(t *testing.T) {
	withOperator(t, options{}, func(r *rig, owner, operator *process) {
		hung := newHang()
		first := owner.begin(hung.work)
		ctx := <-hung.began
		duplicate := owner.begin(r.forbidden)
		r.ok(operator.Halt(r.Context(), id, "stuck on the bank"))

		<-ctx.Done()
		r.fails(context.Cause(ctx), api.ErrHalted, "halted by an operator: stuck on the bank")
		r.fails(<-first, api.ErrHalted, "stuck on the bank")
		r.fails(<-duplicate, api.ErrHalted)
		r.equal("claims and announcements", [2]int64{owner.Stats().Running, operator.Stats().Halts}, [2]int64{0, 1})
		r.fails(operator.Halt(r.Context(), id, ""), api.ErrConflict, "is halted")

		close(hung.letGo)
		if r.ok(owner.rt.Close(r.Context())); r.location != "" {
			r.start(options{}).halts(r.forbidden, "stuck on the bank")
		}
	})
}

func TestAHaltedClaimCannotBeSettledLate(t *testing.T) {
	withOperator(t, options{}, func(r *rig, owner, operator *process) {
		r.fails(operator.Halt(r.Context(), id, ""), api.ErrNotFound)
		_, claim, err := owner.Track(r.Context(), id, fingerprint)
		r.ok(errors.Join(err, operator.Halt(r.Context(), id, "")))
		r.fails(claim.Complete(r.Context(), "late"), api.ErrConflict)
		r.fails(claim.Release(r.Context()), api.ErrConflict)
		owner.halts(r.forbidden, "halted by an operator")
	})
}

func TestWorkIsCancelledAlsoIfItsRequestIsReleasedBeforeItsProcessNotices(t *testing.T) {
	onSQLite(t, func(r *rig) {
		owner, operator, hung := r.start(options{}), r.start(options{}), newHang()
		first := owner.begin(hung.work)
		ctx := <-hung.began
		r.ok(errors.Join(operator.Halt(r.Context(), id, ""), operator.Release(r.Context(), id)))
		<-ctx.Done()
		owner.completes(quick, "quick")
		close(hung.letGo)
		r.fails(<-first, api.ErrConflict)
		r.equal("the value on record", owner.is(messages.StateCompleted).Value, "quick")
	})
}

// order reserves, charges and ships. It goes on after a step's error, as careless work does.
func order(reserve, charge, ship work, chargeOptions api.StepOptions[string]) work {
	return func(ctx context.Context) (string, error) {
		_, _ = api.Step(ctx, "reserve", reserve, api.StepOptions[string]{})
		receipt, _ := api.Step(ctx, "charge", charge, chargeOptions)
		_, _ = api.Step(ctx, "ship", ship, api.StepOptions[string]{})
		return receipt, nil
	}
}

func TestTheStepThatHungIsInDoubtAndNoLaterOneRuns(t *testing.T) {
	withOperator(t, resumable, func(r *rig, owner, operator *process) {
		hung, ended := newHang(), make(chan struct{})
		first := owner.begin(func(ctx context.Context) (string, error) {
			defer close(ended)
			return order(quick, hung.work, r.forbidden, api.StepOptions[string]{})(ctx)
		})
		<-hung.began
		r.equal("running in the step", must(operator.Find(r.Context(), api.FindOptions{Running: true, Step: "charge"})).Total, 1)
		r.ok(operator.Halt(r.Context(), id, ""))
		close(hung.letGo)
		<-ended
		r.fails(<-first, api.ErrHalted)

		operator.halts(r.forbidden, `step "charge" is in doubt`)
		operator.hasSteps("reserve: finished", "charge: in doubt")
		r.ok(api.ResolveStep(r.Context(), operator.Tracker, id, "charge", "found", api.StepOptions[string]{}))
		owner.completes(order(r.forbidden, r.forbidden, quick, api.StepOptions[string]{}), "found")
	})
}

func TestARequestThatHungInARepeatableStepResumes(t *testing.T) {
	withOperator(t, resumable, func(r *rig, owner, operator *process) {
		hung, repeatable := newHang(), api.StepOptions[string]{Repeatable: true}
		defer close(hung.letGo)
		first := owner.begin(order(quick, hung.work, r.forbidden, repeatable))
		ctx := <-hung.began
		r.ok(operator.Halt(r.Context(), id, ""))
		r.fails(<-first, api.ErrHalted)
		<-ctx.Done()
		owner.completes(order(r.forbidden, quick, quick, repeatable), "quick")
	})
}

// The owner begins the charge after the operator has read the record, and before the halt is written.
func TestAHaltKeepsAStepThatBeginsMeanwhile(t *testing.T) {
	onPostgres(t, func(r *rig) {
		owner, operator, reserving, charging := r.start(resumable), r.start(resumable), newHang(), newHang()
		defer close(charging.letGo)
		owner.begin(order(reserving.work, charging.work, r.forbidden, api.StepOptions[string]{}))
		<-reserving.began
		operator.store.beforeHalt.Store(new(func() {
			close(reserving.letGo)
			<-charging.began
		}))
		r.ok(operator.Halt(r.Context(), id, ""))
		operator.hasSteps("reserve: finished", "charge: in doubt")
	})
}

func TestTheClientOfAHaltedHandlerIsToldThatTheOutcomeIsUnknown(t *testing.T) {
	everywhere(t, func(r *rig) {
		var o idempotency.Options
		if r.location != "" {
			o.Store = r.open()
		}
		once := must(idempotency.New(r.start(options{}).rt, "checkout", idempotency.Global, o))
		began, answer := make(chan struct{}), make(chan string)
		handler := once.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			close(began)
			<-r.Context().Done()
			http.Error(w, "the payment failed", http.StatusBadGateway)
		}))
		post := func() {
			request, response := httptest.NewRequest(http.MethodPost, "/pay?card=4242", nil), httptest.NewRecorder()
			request.Header.Set("Idempotency-Key", "k")
			handler.ServeHTTP(response, request)
			answer <- response.Body.String()
		}
		go post()
		<-began
		r.equal("found by the query", must(once.Tracker().Find(r.Context(), api.FindOptions{Running: true, Text: "card="})).Total, 0)
		running := must(once.Tracker().Find(r.Context(), api.FindOptions{Running: true, Text: "post /pay"})).Requests
		r.equal("the results", must(once.Tracker().HaltAll(r.Context(), running, "", api.BulkOptions{})), []api.BulkResult{{ID: running[0].ID, State: messages.StateHalted}})
		r.says(<-answer, "outcome-unknown")
		go post()
		r.says(<-answer, "outcome-unknown")
	})
}

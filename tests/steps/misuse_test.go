package steps

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

func TestAStepOutsideAResumableRequestDoesNotRun(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		p, charge := r.start(resumable), step("charge", repeatable, r.forbidden)
		plain := must(api.NewTracker(p.rt, "plain", options{}))
		cache := must(api.NewCache(p.rt, "prices", func(ctx context.Context, _ string) (string, error) { return charge(ctx) }, api.CacheOptions[string, string]{}))
		refused := func(_ any, err error) {
			r.Helper()
			r.says(fmt.Sprint(err), "needs the context of a resumable request")
		}

		refused(charge(r.Context()))
		refused(plain.Do(r.Context(), "a", "", charge))
		// Other work is shared with other callers, so it must not run this request's steps.
		p.completes(func(ctx context.Context) (string, error) {
			refused(plain.Do(ctx, "b", "", charge))
			refused(cache.Get(ctx, "tea"))
			return api.StepKey(ctx), nil
		}, "")
	})
}

func TestABadStepHaltsUnrun(t *testing.T) {
	for cause, bad := range map[string]func(*rig) work{
		"used twice":          func(r *rig) work { return step("reserve", repeatable, r.forbidden) },
		"1 to 256 bytes":      func(r *rig) work { return step("", once, r.forbidden) },
		"256 bytes":           func(r *rig) work { return step(strings.Repeat("n", 257), once, r.forbidden) },
		"of UTF-8":            func(r *rig) work { return step("\xff", once, r.forbidden) },
		"do not nest":         func(r *rig) work { return step("outer", repeatable, step("inner", once, r.forbidden)) },
		"run is nil":          func(*rig) work { return step("charge", once, nil) },
		"positive CheckAfter": func(r *rig) work { return step("charge", stepOptions{Check: r.bank.find}, r.forbidden) },
		"Check is nil":        func(r *rig) work { return step("charge", stepOptions{CheckAfter: checkAfter}, r.forbidden) },
		"func()": func(r *rig) work {
			return func(ctx context.Context) (string, error) {
				_, err := api.Step(ctx, "charge", func(ctx context.Context) (func(), error) { _, err := r.forbidden(ctx); return nil, err }, api.StepOptions[func()]{})
				return "", err
			}
		},
	} {
		t.Run(cause, func(t *testing.T) {
			inMemory(t, func(r *rig) {
				p := r.start(resumable)
				_, err := p.do(inOrder(r.acts("reserve", once), swallowing(bad(r))))
				r.fails(err, api.ErrHalted, cause)
				r.fails(err, api.ErrInvalid)
				p.completes(r.acts("reserve", once), "reserve1")
			})
		})
	}
}

func TestAResultThatNoLongerDecodesRunsNothing(t *testing.T) {
	type before struct{ Cents int }
	type renamed struct{ Amount int }
	everywhere(t, func(r *rig) {
		p := r.start(resumable)
		p.halts(inOrder(typed(api.StepOptions[before]{}, func() { r.bank.act(r.Context(), "charge") }), crashes))
		again := func() { r.Error("the step ran again") }
		p.halts(typed(api.StepOptions[int]{}, again), `step "charge"`, "no longer decodes")
		p.halts(typed(api.StepOptions[renamed]{}, again), `step "charge"`, "no longer decodes")
		p.halts(typed(api.StepOptions[before]{Codec: api.JSONCodec[before]()}, again), `step "charge"`, "codec")
		p.completes(typed(api.StepOptions[before]{}, again), "")
		r.effects("charge")
	})
}

func typed[R any](o api.StepOptions[R], run func()) work {
	return func(ctx context.Context) (string, error) {
		_, err := api.Step(ctx, "charge", func(context.Context) (result R, _ error) { run(); return result, nil }, o)
		return "", err
	}
}

func TestARequestHasAThousandSteps(t *testing.T) {
	inMemory(t, func(r *rig) {
		var all []work
		for i := range 1000 {
			all = append(all, step(fmt.Sprint(i), once, returns("", nil)))
		}
		p := r.start(resumable)
		p.halts(inOrder(inOrder(all...), step("one more", once, r.forbidden)), "at most 1000 steps")
		p.completes(inOrder(all...), "")
	})
}

func TestAResultOverTheLimitLeavesItsStepInDoubt(t *testing.T) {
	inMemory(t, func(r *rig) {
		p, half := r.start(resumable), returns(strings.Repeat("x", 8<<20), nil)
		p.halts(inOrder(step("first", once, half), step("second", once, half)), "the limit is 16777216")
		p.hasSteps("first: finished", "second: in doubt")
	})
}

func TestAStoreWithoutHoldIsRefusedByWhatNeedsIt(t *testing.T) {
	onSQLite(t, func(r *rig) {
		p := r.start(options{Store: struct{ store.Store }{r.open()}})
		_, err := api.NewTracker(p.rt, "resumable", options{Resumable: true, Store: struct{ store.Store }{r.open()}})
		r.fails(err, api.ErrInvalid, "store.Holder")
		_, err = p.Do(api.WithDetails(r.Context(), "order 1"), id, fingerprint, r.forbidden)
		r.fails(err, api.ErrInvalid, "store.Holder")
		r.fails(p.Reconcile(r.Context(), with(r.forbidden), api.ReconcileOptions{}), api.ErrInvalid, "store.Holder")
		p.is(messages.StateUnknown)
		p.halts(crashes)
	})
}

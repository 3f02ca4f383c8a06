package steps

import (
	"context"
	"runtime"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

// Otherwise work that swallows a timeout completes unpaid.
func TestAStepsErrorInterruptsWhateverTheWorkReturns(t *testing.T) {
	exits := func(context.Context) (string, error) { runtime.Goexit(); return "", nil }
	for name, c := range map[string]struct {
		options stepOptions
		run     work
		leaves  string
	}{
		"a timeout":             {once, returns("", errTimeout), "in doubt"},
		"a panic":               {once, crashes, "in doubt"},
		"Goexit":                {once, exits, "in doubt"},
		"Retryable and Unknown": {once, returns("", api.Retryable(api.Unknown(errTimeout))), "in doubt"},
		"Retryable":             {once, returns("", api.Retryable(errRefused)), "pending"},
		"a Repeatable step":     {repeatable, returns("", errTimeout), "pending"},
	} {
		t.Run(name, func(t *testing.T) {
			onFakeClock(t, func(r *rig) {
				p := r.start(resumable)
				p.halts(inOrder(swallowing(step("charge", c.options, c.run)), swallowing(step("mail", repeatable, r.forbidden)), returns("paid", nil)))
				p.hasSteps("charge: " + c.leaves)
			})
		})
	}
}

func TestTheCallerSeesTheStepsError(t *testing.T) {
	everywhere(t, func(r *rig) {
		_, err := r.start(resumable).do(swallowing(r.losesAnswer("charge", once)))
		r.fails(err, api.ErrHalted)
		r.fails(err, errTimeout)
	})
}

// Otherwise Check cannot connect, the work passes that on, and the retry charges again.
func TestAnErrorFromCheckIsNoAnswer(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		p := r.start(resumable)
		p.halts(r.losesAnswer("charge", r.checked()))
		time.Sleep(2 * checkAfter)
		down := stepOptions{CheckAfter: checkAfter, Check: func(context.Context) (string, bool, error) { return "", false, api.Retryable(errRefused) }}
		p.halts(r.acts("charge", down), "no answer")
		p.halts(inOrder(swallowing(r.acts("charge", down)), returns("", api.Retryable(errRefused))))

		stop := p.reconcile(api.ReconcileOptions{}, with(r.acts("charge", down)))
		r.eventually(func() bool { return p.Stats().Resumes >= 4 })
		stop()
		p.hasSteps("charge: in doubt")
		p.completes(r.acts("charge", r.checked()), "charge1")
	})
}

func TestAStepSpendsTheRetryableMark(t *testing.T) {
	everywhere(t, func(r *rig) {
		inner := r.start(resumable)
		outer := must(api.NewTracker(inner.rt, "outer", resumable))
		_, err := outer.Do(r.Context(), id, "", step("both", once, func(ctx context.Context) (string, error) {
			r.bank.act(ctx, "first half")
			_, err := inner.Do(ctx, id, fingerprint, step("second half", once, returns("", api.Retryable(errRefused))))
			return "", err
		}))
		r.fails(err, api.ErrHalted, `"both" is in doubt`)
	})
}

// Otherwise the charge is forgotten.
func TestTheIDIsFreedOnlyIfNoStepCanHaveHadAnEffect(t *testing.T) {
	giveUp := returns("", api.Retryable(errRefused))
	for name, c := range map[string]struct {
		before func(*rig) work
		ends   messages.State
	}{
		"no step":            {func(*rig) work { return returns("", nil) }, messages.StateUnknown},
		"a refused step":     {func(*rig) work { return step("charge", once, giveUp) }, messages.StateUnknown},
		"a finished step":    {func(r *rig) work { return r.acts("charge", once) }, messages.StateHalted},
		"a step in doubt":    {func(r *rig) work { return r.losesAnswer("charge", once) }, messages.StateHalted},
		"a Repeatable, lost": {func(r *rig) work { return r.losesAnswer("charge", repeatable) }, messages.StateHalted},
	} {
		t.Run(name, func(t *testing.T) {
			onFakeClock(t, func(r *rig) {
				p := r.start(resumable)
				_, err := p.do(inOrder(swallowing(c.before(r)), giveUp))
				r.fails(err, errRefused)
				p.is(c.ends)
			})
		})
	}
}

func TestARefusedRepeatDoesNotUndoATryThatTimedOut(t *testing.T) {
	everywhere(t, func(r *rig) {
		p, giveUp := r.start(resumable), returns("", api.Retryable(errRefused))
		p.halts(r.losesAnswer("charge", repeatable))
		p.halts(inOrder(swallowing(step("charge", repeatable, giveUp)), giveUp))
		r.ok(p.Release(r.Context(), id))
		p.completes(r.acts("charge", repeatable), "charge2")
		r.equal("the second key", r.bank.keys[1], r.bank.keys[0])
	})
}

// Otherwise finished steps run again.
func TestReleaseKeepsTheFinishedSteps(t *testing.T) {
	everywhere(t, func(r *rig) {
		p := r.start(resumable)
		p.halts(inOrder(r.acts("reserve", once), step("charge", once, returns("", errTimeout))))
		r.ok(p.Release(r.Context(), id))
		p.hasSteps("reserve: finished", "charge: pending")
		_, err := p.Do(r.Context(), id, "another order", r.forbidden)
		r.fails(err, api.ErrMismatch)
		p.completes(inOrder(r.acts("reserve", once), r.acts("charge", once)), "reserve1 charge2")
	})
}

func TestReleaseKeepsTheFinishedStepsOfAFailedRequest(t *testing.T) {
	everywhere(t, func(r *rig) {
		p := r.start(resumable)
		_, err := p.do(inOrder(r.acts("charge", once), returns("", errRefused)))
		r.fails(err, errRefused)
		p.is(messages.StateFailed)
		r.ok(p.Release(r.Context(), id))
		p.completes(r.acts("charge", once), "charge1")
	})
}

func TestReleaseFreesARequestWithNothingButDoubts(t *testing.T) {
	everywhere(t, func(r *rig) {
		p := r.start(resumable)
		p.halts(step("charge", once, returns("", errTimeout)))
		r.ok(p.Release(r.Context(), id))
		p.is(messages.StateUnknown)
		p.hasSteps()
	})
}

func TestResolveEndsEveryDoubt(t *testing.T) {
	everywhere(t, func(r *rig) {
		p := r.start(resumable)
		p.halts(r.losesAnswer("charge", once))
		r.ok(p.Resolve(r.Context(), id, "by hand"))
		p.completes(r.forbidden, "by hand")
	})
}

// Otherwise the first call lands after the check.
func TestDidNotHappenCountsOnlyAfterCheckAfter(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		p := r.start(resumable)
		hangs := step("charge", r.checked(), func(ctx context.Context) (string, error) {
			began := time.Now()
			<-ctx.Done()
			r.equal("the time that run had", time.Since(began), checkAfter/2)
			return "", ctx.Err()
		})
		// The second round shows that the time counts from the latest start.
		for range 2 {
			p.halts(hangs, "deadline exceeded")
			time.Sleep(checkAfter/2 - time.Second)
			p.halts(step("charge", r.checked(), r.forbidden), "may be in flight")

			// It is the start of the Check that counts, and not its end.
			slow := stepOptions{CheckAfter: time.Millisecond, Check: func(context.Context) (string, bool, error) {
				time.Sleep(2 * time.Second)
				return "", false, nil
			}}
			p.halts(step("charge", slow, r.forbidden), "may be in flight")
		}
		p.completes(r.acts("charge", r.checked()), "charge1")
	})
}

// Otherwise a reused ID finds an old charge, and completes unpaid.
func TestAReusedIDGetsOtherKeys(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		p := r.start(options{Resumable: true, Retention: time.Second})
		p.completes(r.acts("charge", r.checked()), "charge1")
		time.Sleep(2 * time.Second)
		p.halts(step("charge", r.checked(), returns("", errTimeout)))
		time.Sleep(checkAfter + time.Second)
		p.completes(r.acts("charge", r.checked()), "charge2")
	})
}

// Otherwise new code trusts a key that old code never sent.
func TestTheStricterKindApplies(t *testing.T) {
	kinds := map[string]func(*rig) stepOptions{
		"once":       func(*rig) stepOptions { return once },
		"repeatable": func(*rig) stepOptions { return repeatable },
		"checked":    (*rig).checked,
	}
	for _, c := range [][2]string{{"once", "repeatable"}, {"once", "checked"}, {"checked", "repeatable"}, {"checked", "once"}, {"repeatable", "once"}} {
		t.Run(c[0]+" to "+c[1], func(t *testing.T) {
			onFakeClock(t, func(r *rig) {
				p := r.start(resumable)
				p.halts(step("charge", kinds[c[0]](r), returns("", errTimeout)))
				time.Sleep(2 * checkAfter)
				p.halts(step("charge", kinds[c[1]](r), r.forbidden))
				p.hasSteps("charge: in doubt")
			})
		})
	}
}

func TestAnUnsafeStepIsStoredBeforeItRuns(t *testing.T) {
	onStores(t, func(r *rig) {
		p, other := r.start(resumable), r.start(resumable)
		p.halts(inOrder(
			step("reserve", once, func(context.Context) (string, error) { other.hasSteps("reserve: running"); return "", nil }),
			func(context.Context) (string, error) {
				p.store.beforeHold.Store(new(func() { p.store.readOnly.Store(true) }))
				return "", nil
			},
			swallowing(step("charge", once, r.forbidden)),
			func(context.Context) (string, error) { p.store.mend(); return "", nil },
		), "not run", errOutage.Error())
		other.hasSteps("reserve: finished", "charge: pending")
	})
}

// Otherwise it takes over a request that was just completed.
func TestATakeoverIsOneAtomicChange(t *testing.T) {
	onStores(t, func(r *rig) {
		p, other := r.start(resumable), r.start(resumable)
		p.halts(inOrder(r.acts("charge", once), crashes))
		// The first Hold finds the request halted, and the second is the takeover.
		p.store.beforeHold.Store(new(func() {
			p.store.beforeHold.Store(new(func() { r.equal("Resolve", other.Resolve(r.Context(), id, "by hand"), nil) }))
		}))
		p.completes(r.forbidden, "by hand")
	})
}

func TestAResumedRequestCannotBeReleased(t *testing.T) {
	everywhere(t, func(r *rig) {
		p, g := r.start(resumable), newGate()
		p.halts(inOrder(r.acts("charge", once), crashes))
		done := p.begin(inOrder(g.pass, r.acts("charge", once)))
		<-g.entered
		err := p.Release(r.Context(), id)
		close(g.open)
		r.fails(err, api.ErrConflict, "processing")
		r.ok(<-done)
	})
}

// Otherwise switching Resumable on reruns old requests.
func TestStepsFailUnrunForARequestWithoutTheMark(t *testing.T) {
	onSQLite(t, func(r *rig) {
		r.start(options{}).halts(crashes)
		p := r.start(resumable)
		p.halts(r.forbidden)
		errs := make(chan error, 100)
		stop := p.reconcile(api.ReconcileOptions{OthersAfter: time.Second}, func(ctx context.Context, s status) (string, error) {
			r.equal("Resumable", s.Resumable, false)
			_, err := step("charge", repeatable, r.forbidden)(ctx)
			errs <- err
			return "", api.Retryable(err)
		})
		r.fails(<-errs, api.ErrInvalid, "not claimed as resumable")
		r.fails(<-errs, api.ErrInvalid, "not claimed as resumable")
		stop()
		p.is(messages.StateHalted)
	})
}

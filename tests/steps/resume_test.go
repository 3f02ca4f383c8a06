package steps

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

func TestARetryGoesOnFromTheFinishedSteps(t *testing.T) {
	everywhere(t, func(r *rig) {
		p := r.start(resumable)
		first := p.halts(inOrder(r.acts("reserve", once), r.acts("charge", r.checked()), r.acts("mail", repeatable), crashes), "out of memory")
		r.equal("Resumable", first.Resumable, true)
		p.hasSteps("reserve: finished", "charge: finished", "mail: finished")

		_, err := p.Do(r.Context(), id, "another order", r.forbidden)
		r.fails(err, api.ErrMismatch)

		p.completes(inOrder(r.acts("reserve", once), r.acts("charge", r.checked()), r.acts("mail", repeatable), r.acts("ship", once)), "reserve1 charge2 mail3 ship4")
		p.completes(r.forbidden, "reserve1 charge2 mail3 ship4")
		r.effects("reserve", "charge", "mail", "ship")
		r.equal("StartedAt", p.is(messages.StateCompleted).StartedAt.UnixMicro(), first.StartedAt.UnixMicro())
		r.equal("steps and resumes", [2]int64{p.Stats().Steps, p.Stats().Resumes}, [2]int64{4, 1})
	})
}

func TestARepeatableStepRunsAgainWithItsKey(t *testing.T) {
	everywhere(t, func(r *rig) {
		p := r.start(resumable)
		p.halts(r.losesAnswer("mail", repeatable), errTimeout.Error())
		p.hasSteps("mail: pending")
		p.completes(inOrder(r.acts("mail", repeatable), r.acts("log", repeatable)), "mail2 log3")
		keys := r.bank.keys
		if len(keys[0]) != 32 || keys[0] != keys[1] || keys[1] == keys[2] {
			r.Errorf("the keys are %q", keys)
		}
		r.equal("the listed key", must(p.Steps(r.Context(), id))[0].Key, keys[0])
	})
}

func TestAStepThatCannotBeAskedAboutWaitsForAPerson(t *testing.T) {
	everywhere(t, func(r *rig) {
		p := r.start(resumable)
		halted := p.halts(inOrder(r.acts("reserve", once), r.losesAnswer("charge", once)))
		r.says(halted.Reason, `step "charge" is in doubt`)
		p.hasSteps("reserve: finished", "charge: in doubt")
		p.halts(r.forbidden, `"charge"`)

		r.fails(api.ResolveStep(r.Context(), p.Tracker, id, "reserve", "", once), api.ErrConflict, "has finished")
		r.fails(api.ResolveStep(r.Context(), p.Tracker, id, "chrage", "", once), api.ErrConflict, "no step named")
		r.ok(api.ResolveStep(r.Context(), p.Tracker, id, "charge", "by hand", once))
		p.completes(inOrder(r.acts("reserve", once), r.acts("charge", once), r.acts("mail", once)), "reserve1 by hand mail3")
		r.fails(api.ResolveStep(r.Context(), p.Tracker, id, "charge", "", once), api.ErrConflict, "completed")
	})
}

func TestACheckRecordsWhatHappened(t *testing.T) {
	everywhere(t, func(r *rig) {
		p := r.start(resumable)
		p.halts(r.losesAnswer("charge", r.checked()))
		p.halts(inOrder(r.acts("charge", r.checked()), crashes))
		unasked := r.checked()
		unasked.Check = func(context.Context) (string, bool, error) { return "", false, errRefused }
		p.completes(r.acts("charge", unasked), "charge1")
		r.effects("charge")
	})
}

func TestRacingRetriesResumeOnce(t *testing.T) {
	onStores(t, func(r *rig) {
		processes := []*process{r.start(resumable), r.start(resumable), r.start(resumable)}
		processes[0].halts(inOrder(r.acts("reserve", once), crashes))
		var retries sync.WaitGroup
		for i := range 12 {
			retries.Go(func() {
				value, err := processes[i%3].do(inOrder(r.acts("reserve", once), r.acts("charge", once)))
				r.equal("the answer", fmt.Sprint(value, err), "reserve1 charge2<nil>")
			})
		}
		retries.Wait()
		r.effects("reserve", "charge")
	})
}

func TestStepsRunInParallel(t *testing.T) {
	everywhere(t, func(r *rig) {
		const count = 20
		p := r.start(resumable)
		var started sync.WaitGroup
		started.Add(count)
		all := func(ctx context.Context) (string, error) {
			var steps errgroup.Group
			for i := range count {
				steps.Go(func() error {
					name := fmt.Sprint("part ", i)
					result, err := step(name, []stepOptions{once, repeatable}[i%2], func(context.Context) (string, error) {
						started.Done() // A second run would panic here.
						started.Wait()
						return name, nil
					})(ctx)
					r.equal("the result", result, name)
					return err
				})
			}
			return "done", steps.Wait()
		}
		p.halts(inOrder(all, crashes), "out of memory")
		p.completes(all, "done")
	})
}

func TestWorkThatLeavesAStepRunningHalts(t *testing.T) {
	everywhere(t, func(r *rig) {
		p, entered, ended := r.start(resumable), make(chan struct{}), make(chan error)
		var escaped context.Context
		p.halts(func(ctx context.Context) (string, error) {
			escaped = context.WithoutCancel(ctx)
			go func() {
				_, err := step("charge", once, func(ctx context.Context) (string, error) {
					close(entered)
					<-ctx.Done()
					return "", ctx.Err()
				})(escaped)
				ended <- err
			}()
			<-entered
			return "paid", nil
		}, `"charge" was running`)
		r.fails(<-ended, context.Canceled)
		_, err := step("late", repeatable, r.forbidden)(escaped)
		r.fails(err, api.ErrConflict)
		p.hasSteps("charge: in doubt")
	})
}

func TestAFailureDoesNotHideTheStepsOfAnEarlierAttempt(t *testing.T) {
	everywhere(t, func(r *rig) {
		p := r.start(resumable)
		p.halts(inOrder(r.acts("charge", once), crashes))
		p.halts(returns("", errRefused), "before it came back")
		p.completes(r.acts("charge", once), "charge1")
	})
}

func TestAValueDoesNotEndADoubtThatTheWorkSkipped(t *testing.T) {
	everywhere(t, func(r *rig) {
		p := r.start(resumable)
		p.halts(r.losesAnswer("charge", r.checked()))
		p.halts(returns("sold out", nil), `"charge" is in doubt`)
	})
}

func TestOnlyTheSameStepVersionResumes(t *testing.T) {
	onStores(t, func(r *rig) {
		old, renamed := r.start(options{Resumable: true, StepVersion: "1"}), r.start(options{Resumable: true, StepVersion: "2"})
		old.halts(inOrder(r.acts("charge", once), crashes))
		r.equal("Resumable", renamed.halts(r.forbidden).Resumable, false)
		r.equal("Resumable", r.start(options{StepVersion: "1"}).halts(r.forbidden).Resumable, false)
		old.completes(r.acts("charge", once), "charge1")
	})
}

func TestAnOldRequestWaitsForAPerson(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		p := r.start(options{Resumable: true, ResumeFor: time.Minute})
		p.halts(inOrder(r.acts("reserve", once), r.losesAnswer("charge", r.checked())))
		time.Sleep(40 * time.Second)
		p.halts(crashes, "out of memory") // An attempt does not make it younger.
		time.Sleep(20 * time.Second)
		r.equal("Resumable", p.halts(r.forbidden).Resumable, false)

		r.ok(api.ResolveStep(r.Context(), p.Tracker, id, "charge", "by hand", once))
		p.completes(inOrder(r.acts("reserve", once), r.acts("charge", r.checked())), "reserve1 by hand")
	})
}

func TestStepsExpireWithTheirRequest(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		p := r.start(options{Resumable: true, Retention: time.Minute, PruneInterval: 10 * time.Second})
		p.halts(inOrder(r.acts("charge", once), crashes))
		time.Sleep(2 * time.Minute)
		p.completes(r.acts("charge", once), "charge1")
		time.Sleep(2 * time.Minute)
		p.hasSteps()
		if p.store != nil {
			for record, err := range p.store.Scan(r.Context(), store.Query{}) {
				r.Errorf("the record %q is left: %v", record.Key, err)
			}
		}
	})
}

func TestThreeRepeatableStepsTakeFiveWrites(t *testing.T) {
	onSQLite(t, func(r *rig) {
		p := r.start(resumable)
		three := inOrder(r.acts("a", repeatable), r.acts("b", repeatable), r.acts("c", repeatable))
		must(p.Do(r.Context(), "the first", fingerprint, three))
		r.equal("the writes of the first request", p.store.writes.Swap(0), int64(8))
		p.completes(three, "a4 b5 c6")
		r.equal("the writes", p.store.writes.Load(), int64(5))
	})
}

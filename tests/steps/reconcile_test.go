package steps

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

func TestReconcileFinishesARequestFromItsDetails(t *testing.T) {
	everywhere(t, func(r *rig) {
		p := r.start(resumable)
		_, err := p.Do(api.WithDetails(r.Context(), "tea"), id, fingerprint, r.losesAnswer("charge", r.checked()))
		r.fails(err, api.ErrHalted)
		p.reconcile(api.ReconcileOptions{}, func(ctx context.Context, s status) (string, error) {
			r.equal("the status", fmt.Sprint(s.ID, s.State, s.Resumable), fmt.Sprint(id, messages.StateHalted, true))
			return inOrder(r.acts("charge", r.checked()), r.acts("mail", once), returns(s.Details, nil))(ctx)
		})
		p.await(messages.StateCompleted)
		p.completes(r.forbidden, "charge1 mail2 tea")
	})
}

func TestReconcileBacksOffAndSurvivesAPanic(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		p, tries := r.start(resumable), make(chan time.Time, 100)
		p.halts(inOrder(r.acts("charge", once), crashes))
		p.reconcile(api.ReconcileOptions{}, func(ctx context.Context, _ status) (string, error) {
			tries <- time.Now()
			return []work{crashes, returns("", errRefused), returns("", api.Retryable(errRefused)), returns("", errRefused), r.acts("charge", once)}[p.Stats().Resumes-1](ctx)
		})
		last := <-tries
		for _, backoff := range []time.Duration{250 * time.Millisecond, 500 * time.Millisecond, time.Second, 2 * time.Second} {
			next := <-tries
			if gap := next.Sub(last); gap < backoff || gap > backoff+200*time.Millisecond {
				r.Errorf("a try came after %v, want %v", gap, backoff)
			}
			last = next
		}
		r.equal("the value", p.await(messages.StateCompleted).Value, "charge1")
		r.equal("the halts that were announced", p.Stats().Halts, int64(1))
	})
}

func TestACallersRetriesDoNotLengthenTheBackoff(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		p := r.start(resumable)
		for range 12 {
			p.halts(inOrder(r.acts("charge", once), crashes))
		}
		p.reconcile(api.ReconcileOptions{}, with(returns("settled", nil)))
		time.Sleep(time.Second)
		p.is(messages.StateCompleted)
	})
}

func TestReconcileKeepsTheFirstReason(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		p := r.start(resumable)
		p.halts(crashes)
		stop := p.reconcile(api.ReconcileOptions{}, with(returns("", errRefused)))
		time.Sleep(3 * time.Second)
		stop()
		r.equal("the reason", p.is(messages.StateHalted).Reason, "out of memory; a later try: connection refused")
	})
}

func TestReconcileReleasesARequestThatDidNothing(t *testing.T) {
	everywhere(t, func(r *rig) {
		p := r.start(resumable)
		p.halts(crashes)
		p.reconcile(api.ReconcileOptions{}, with(returns("", api.Retryable(errRefused))))
		p.await(messages.StateUnknown)
	})
}

func TestReconcileOffersOthersOnlyWhenAsked(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		p := r.start(options{})
		p.halts(crashes)
		stop := p.reconcile(api.ReconcileOptions{}, with(r.forbidden))
		time.Sleep(5 * time.Second)
		stop()
		p.reconcile(api.ReconcileOptions{OthersAfter: 10 * time.Second}, with(returns("found at the bank", nil)))
		time.Sleep(4 * time.Second)
		p.is(messages.StateHalted)
		time.Sleep(2 * time.Second)
		p.completes(r.forbidden, "found at the bank")
	})
}

func TestOthersAfterCountsFromTheLatestAttemptOfAnotherVersion(t *testing.T) {
	onSQLite(t, func(r *rig) {
		old, renamed := r.start(options{Resumable: true, StepVersion: "1"}), r.start(options{Resumable: true, StepVersion: "2"})
		old.halts(crashes)
		time.Sleep(time.Minute)
		old.halts(r.losesAnswer("charge", once))
		renamed.reconcile(api.ReconcileOptions{OthersAfter: 10 * time.Second}, with(returns("found at the bank", nil)))
		time.Sleep(9 * time.Second)
		old.is(messages.StateHalted)
		time.Sleep(2 * time.Second)
		old.completes(r.forbidden, "found at the bank")
	})
}

func TestReconcileReleasesAnotherRequestThatDidNotHappen(t *testing.T) {
	everywhere(t, func(r *rig) {
		p := r.start(options{})
		p.halts(crashes)
		p.reconcile(api.ReconcileOptions{OthersAfter: time.Millisecond}, with(returns("", api.Retryable(errRefused))))
		p.await(messages.StateUnknown)
	})
}

func TestReconcileBoundsItsCalls(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		p, g := r.start(resumable), newGate()
		for i := range 10 {
			_, err := p.Do(r.Context(), fmt.Sprint(i), "", crashes)
			r.fails(err, api.ErrHalted)
		}
		p.reconcile(api.ReconcileOptions{Concurrency: 3}, with(g.pass))
		time.Sleep(5 * time.Second)
		r.equal("the calls at once", len(g.entered), 3)
		close(g.open)
		time.Sleep(5 * time.Second)
		r.equal("the calls in all", len(g.entered), 10)
	})
}

func TestReconcilePassesOverARequestThatCompletedAfterItsScan(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		p, g, offered := r.start(resumable), newGate(), make(chan string, 2)
		other := map[string]string{"a": "b", "b": "a"}
		for id := range other {
			_, err := p.Do(r.Context(), id, fingerprint, crashes)
			r.fails(err, api.ErrHalted)
		}
		p.reconcile(api.ReconcileOptions{Concurrency: 1}, func(ctx context.Context, s status) (string, error) {
			offered <- s.ID
			return g.pass(ctx)
		})
		first := <-offered
		synctest.Wait()
		r.equal("Resolve", p.Resolve(r.Context(), other[first], "by hand"), nil)
		close(g.open)
		time.Sleep(time.Second)
		r.equal("further offers, and mismatches", [2]int64{int64(len(offered)), p.Stats().Mismatches}, [2]int64{})
	})
}

func TestEachRequestIsReconciledInOneProcess(t *testing.T) {
	onStores(t, func(r *rig) {
		const count = 30
		processes := []*process{r.start(resumable), r.start(resumable), r.start(resumable)}
		for i := range count {
			_, err := processes[0].Do(r.Context(), fmt.Sprint(i), "", crashes)
			r.fails(err, api.ErrHalted)
		}
		var seen sync.Map
		var calls atomic.Int64
		for _, p := range processes {
			p.reconcile(api.ReconcileOptions{}, func(_ context.Context, s status) (string, error) {
				if _, again := seen.LoadOrStore(s.ID, true); again {
					r.Errorf("request %s was offered twice", s.ID)
				}
				calls.Add(1)
				return s.ID, nil
			})
		}
		r.eventually(func() bool { return calls.Load() >= count })
		for i := range count {
			r.equal("the value", must(processes[1].Do(r.Context(), fmt.Sprint(i), "", r.forbidden)).Value, fmt.Sprint(i))
		}
	})
}

func TestARetryWaitsForReconcile(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		p, g := r.start(resumable), newGate()
		p.halts(crashes)
		p.reconcile(api.ReconcileOptions{}, with(inOrder(g.pass, returns("settled", nil))))
		<-g.entered
		retry := p.begin(r.forbidden)
		synctest.Wait()
		close(g.open)
		r.ok(<-retry)
	})
}

func TestAStoppedReconcileLeavesItsRequestHalted(t *testing.T) {
	everywhere(t, func(r *rig) {
		p, entered := r.start(resumable), make(chan struct{})
		p.halts(crashes)
		stop := p.reconcile(api.ReconcileOptions{}, with(step("charge", once, func(ctx context.Context) (string, error) {
			close(entered)
			<-ctx.Done()
			return "", ctx.Err()
		})))
		<-entered
		stop()
		r.says(p.is(messages.StateHalted).Reason, `"charge" is in doubt`)
	})
}

func TestCloseLetsReconcileFinishItsCalls(t *testing.T) {
	onSQLite(t, func(r *rig) {
		p, g, returned := r.start(resumable), newGate(), make(chan error)
		p.halts(crashes)
		go func() {
			returned <- p.Reconcile(r.Context(), with(inOrder(g.pass, r.acts("charge", once))), api.ReconcileOptions{})
		}()
		<-g.entered
		time.AfterFunc(5*time.Second, func() { close(g.open) })
		r.ok(p.rt.Close(r.Context()))
		r.fails(<-returned, api.ErrClosed)
		r.start(resumable).completes(r.forbidden, "charge1")
	})
}

func TestReconcileRefusesBadArguments(t *testing.T) {
	inMemory(t, func(r *rig) {
		p := r.start(resumable)
		r.fails(p.Reconcile(r.Context(), nil, api.ReconcileOptions{}), api.ErrInvalid, "settle is nil")
		r.fails(p.Reconcile(r.Context(), with(r.forbidden), api.ReconcileOptions{Concurrency: -1}), api.ErrInvalid, "Concurrency")
		r.fails(p.Reconcile(r.Context(), with(r.forbidden), api.ReconcileOptions{OthersAfter: -1}), api.ErrInvalid, "OthersAfter")
	})
}

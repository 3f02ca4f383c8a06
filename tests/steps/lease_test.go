package steps

import (
	"context"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

func TestAReplacedOwnerStartsAndRecordsNothing(t *testing.T) {
	for name, o := range map[string]stepOptions{"once": once, "repeatable": repeatable} {
		t.Run(name, func(t *testing.T) {
			onSQLite(t, func(r *rig) {
				former, successor, g := r.start(resumable), r.start(resumable), newGate()
				done := former.begin(inOrder(r.acts("reserve", once), g.pass, swallowing(step("charge", o, r.forbidden)), returns("stale", nil)))
				<-g.entered
				former.store.readOnly.Store(true)
				successor.await(messages.StateHalted)
				successor.halts(inOrder(r.acts("reserve", once), r.acts("charge", o), crashes))

				former.store.mend()
				time.Sleep(lease) // Its renewals succeed again, and skip the claim.
				close(g.open)
				r.fails(<-done, api.ErrHalted, "not run")
				successor.completes(inOrder(r.acts("reserve", once), r.acts("charge", o)), "reserve1 charge2")
			})
		})
	}
}

func TestAReplacedOwnersResultIsDropped(t *testing.T) {
	onSQLite(t, func(r *rig) {
		former, successor, g := r.start(resumable), r.start(resumable), newGate()
		done := former.begin(step("mail", repeatable, inOrder(g.pass, returns("stale", nil))))
		<-g.entered
		former.store.readOnly.Store(true)
		successor.await(messages.StateHalted)
		successor.halts(inOrder(r.acts("mail", repeatable), crashes))
		former.store.mend()
		close(g.open)
		r.fails(<-done, api.ErrHalted)
		successor.completes(r.acts("mail", repeatable), "mail1")
	})
}

func TestAStepsContextEndsWithTheLease(t *testing.T) {
	onSQLite(t, func(r *rig) {
		p, other := r.start(resumable), r.start(resumable)
		_, err := p.do(step("charge", once, func(ctx context.Context) (string, error) {
			time.Sleep(3 * lease)
			r.equal("the context's error while the lease is renewed", ctx.Err(), nil)
			p.store.readOnly.Store(true)
			cutOff := time.Now()
			<-ctx.Done()
			if took := time.Since(cutOff); took > lease {
				r.Errorf("the context ended after %v", took)
			}
			return "", context.Cause(ctx)
		}))
		r.fails(err, api.ErrHalted, "lease ran out")
		r.says(other.await(messages.StateHalted).Reason, `"charge" is in doubt`)
	})
}

// A Repeatable step starts without a write, so the record of a dead process may not list it.
func TestADeadProcessMayHaveRunAStepThatIsNotListed(t *testing.T) {
	onSQLite(t, func(r *rig) {
		dead, p, g := r.start(resumable), r.start(resumable), newGate()
		defer close(g.open)
		dead.begin(step("charge", repeatable, func(ctx context.Context) (string, error) {
			r.bank.act(ctx, "charge")
			return g.pass(ctx)
		}))
		<-g.entered
		dead.store.readOnly.Store(true)
		p.await(messages.StateHalted)
		p.halts(returns("", api.Retryable(errRefused)))
		r.ok(p.Release(r.Context(), id))
		p.completes(r.acts("charge", repeatable), "charge2")
		r.equal("the second key", r.bank.keys[1], r.bank.keys[0])
	})
}

func TestAResultThatTheStoreRefusesIsKeptWithTheHalt(t *testing.T) {
	onSQLite(t, func(r *rig) {
		p, other := r.start(resumable), r.start(resumable)
		p.halts(step("charge", once, func(ctx context.Context) (string, error) {
			p.store.readOnly.Store(true)
			return r.bank.act(ctx, "charge"), nil
		}))
		p.store.mend()
		other.await(messages.StateHalted)
		other.completes(r.acts("charge", once), "charge1")
	})
}

func TestAClaimThatIsRenewedAfterTheScanLives(t *testing.T) {
	onSQLite(t, func(r *rig) {
		holder, reaper, g := r.start(options{}), r.start(options{}), newGate()
		done := holder.begin(g.pass)
		<-g.entered
		holder.store.readOnly.Store(true)
		renewed := make(chan struct{})
		reaper.store.beforeHalt.Store(new(func() {
			defer close(renewed)
			holder.store.mend()
			record := must(holder.store.Get(r.Context(), "orders", []byte(id)))
			r.equal("Renew", holder.store.Renew(r.Context(), "orders", []store.Held{{Key: record.Key, Token: record.Token}}, lease), nil)
		}))
		<-renewed
		time.Sleep(2 * lease)
		reaper.is(messages.StateProcessing)
		close(g.open)
		r.ok(<-done)
		r.equal("the halts", reaper.Stats().Halts, int64(0))
	})
}

func TestLiveRequestsSurviveAnOutageOfWrites(t *testing.T) {
	onSQLite(t, func(r *rig) {
		holder, reaper, g := r.start(options{}), r.start(options{}), newGate()
		done := holder.begin(g.pass)
		<-g.entered
		holder.store.readOnly.Store(true)
		reaper.store.readOnly.Store(true)
		time.Sleep(3 * lease)
		reaper.store.mend()
		time.Sleep(700 * time.Millisecond) // The reaper is the first to find that writes work.
		holder.store.mend()
		time.Sleep(2 * lease)
		reaper.is(messages.StateProcessing)
		close(g.open)
		r.ok(<-done)
		r.equal("the halts", reaper.Stats().Halts, int64(0))
	})
}

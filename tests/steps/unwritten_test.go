package steps

import (
	"context"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

// diesInACharge leaves a request halted in a Repeatable charge, and returns the next process.
// A process that has run the step before does not write its start.
func (r *rig) diesInACharge(ranBefore bool, before work) *process {
	former, successor, g := r.start(resumable), r.start(resumable), newGate()
	if ranBefore {
		must(former.Do(r.Context(), "earlier", fingerprint, step("charge", repeatable, returns("", nil))))
	}
	done := former.begin(inOrder(before, step("charge", repeatable, func(ctx context.Context) (string, error) {
		r.bank.act(ctx, "charge")
		return g.pass(ctx)
	})))
	r.Cleanup(func() { close(g.open); <-done }) //nolint:errcheck // The former owner may end in any way.
	<-g.entered
	former.store.readOnly.Store(true)
	successor.await(messages.StateHalted)
	return successor
}

func TestAStepThatADeployMakesStricterDoesNotRunAgain(t *testing.T) {
	for name, before := range map[string]work{"first": returns("", nil), "second": step("reserve", once, returns("", nil))} {
		for _, ranBefore := range []bool{false, true} {
			t.Run(name+" step, with no option", func(t *testing.T) {
				onSQLite(t, func(r *rig) {
					p := r.diesInACharge(ranBefore, before)
					p.halts(inOrder(before, crashes))
					p.halts(inOrder(before, step("charge", once, r.forbidden)), `step "charge" is in doubt`)
					r.ok(p.Release(r.Context(), id))
					p.completes(inOrder(before, r.acts("charge", once)), "charge2")
				})
			})
			t.Run(name+" step, with a Check", func(t *testing.T) {
				onSQLite(t, func(r *rig) {
					p := r.diesInACharge(ranBefore, before)
					unseen := stepOptions{CheckAfter: checkAfter, Check: func(context.Context) (string, bool, error) { return "", false, nil }}
					p.halts(inOrder(before, step("charge", unseen, r.forbidden)), "may be in flight")
					p.completes(inOrder(before, step("charge", r.checked(), r.forbidden)), "charge1")
				})
			})
		}
	}
}

func TestAnUnwrittenStepCastsNoDoubtOnOthers(t *testing.T) {
	onSQLite(t, func(r *rig) {
		p := r.diesInACharge(true, returns("", nil))
		p.completes(inOrder(r.acts("reserve", once), r.acts("charge", repeatable)), "reserve2 charge3")
	})
}

func TestARetryIsToldWhyItDoesNotResume(t *testing.T) {
	onSQLite(t, func(r *rig) {
		p := r.start(resumable)
		p.halts(inOrder(r.acts("reserve", once), crashes))
		r.start(api.TrackerOptions[string]{Resumable: true, StepVersion: "2"}).halts(r.forbidden, "out of memory", "another StepVersion")
		time.Sleep(time.Minute)
		r.start(api.TrackerOptions[string]{Resumable: true, ResumeFor: time.Second}).halts(r.forbidden, "older than ResumeFor")
	})
}

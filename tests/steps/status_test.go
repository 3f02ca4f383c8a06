package steps

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

func (p *process) events(kinds ...messages.Kind) <-chan messages.Event {
	events := make(chan messages.Event, 100)
	p.r.Cleanup(p.rt.Subscribe(func(e messages.Event) { events <- e }, kinds...))
	return events
}

func TestAHaltSaysWhichOrderItWas(t *testing.T) {
	const details = "{\"order\": 1}\x00\xff 'and' <more>"
	for _, o := range []options{{}, resumable} {
		everywhere(t, func(r *rig) {
			p := r.start(o)
			halts := p.events(messages.KindHalted)
			var running status
			_, err := p.Do(api.WithDetails(r.Context(), details), id, fingerprint, func(ctx context.Context) (string, error) {
				running = must(p.Lookup(ctx, id))
				time.Sleep(5 * time.Millisecond)
				return crashes(ctx)
			})
			r.fails(err, api.ErrHalted)
			want := fmt.Sprint(details, running.Since.UnixMicro(), o.Resumable)
			describe := func(s status) string { return fmt.Sprint(s.Details, s.StartedAt.UnixMicro(), s.Resumable) }

			halted, event := p.is(messages.StateHalted), (<-halts).(*messages.Halted)
			r.equal("while it runs", describe(running), want)
			r.equal("the status", describe(halted), want)
			r.equal("the event", fmt.Sprint(event.Details, event.StartedAt.UnixMicro(), event.Resumable), want)
			r.equal("Since is later", halted.Since.After(halted.StartedAt), true)
			var listed []string
			for s, err := range p.Halted(r.Context()) {
				r.ok(err)
				listed = append(listed, describe(s))
			}
			r.equal("the list", listed, []string{want})
		})
	}
}

func TestADeadProcessLeavesItsDetailsAndStartTime(t *testing.T) {
	for _, details := range []string{"", "order 1"} {
		onSQLite(t, func(r *rig) {
			dead, p, began := r.start(options{}), r.start(options{}), time.Now()
			halts := p.events(messages.KindHalted)
			_, claim, err := dead.Track(api.WithDetails(r.Context(), details), id, fingerprint)
			r.ok(err)
			dead.store.readOnly.Store(true)
			event, halted := (<-halts).(*messages.Halted), p.is(messages.StateHalted)
			r.equal("the details", [2]string{event.Details, halted.Details}, [2]string{details, details})
			r.equal("StartedAt", event.StartedAt.Equal(began) && halted.StartedAt.Equal(began), true)
			dead.store.mend()
			r.ok(claim.Complete(r.Context(), "late"))
		})
	}
}

func TestDetailsGoWithOneRequest(t *testing.T) {
	everywhere(t, func(r *rig) {
		p := r.start(resumable)
		_, err := p.Do(api.WithDetails(r.Context(), strings.Repeat("x", 64<<10+1)), id, fingerprint, r.forbidden)
		r.fails(err, api.ErrInvalid, "the limit is 65536")

		largest := strings.Repeat("x", 64<<10)
		_, err = p.Do(api.WithDetails(r.Context(), largest), id, fingerprint, func(ctx context.Context) (string, error) {
			must(p.Do(ctx, "inner", "", returns("", nil)))
			return crashes(ctx)
		})
		r.fails(err, api.ErrHalted)
		must(p.Do(api.WithDetails(r.Context(), "the retry's"), id, fingerprint, returns("", nil)))
		r.equal("the details", p.is(messages.StateCompleted).Details, largest)
		r.equal("the inner request's", must(p.Lookup(r.Context(), "inner")).Details, "")
	})
}

func TestStepsAndResumesAreEvents(t *testing.T) {
	everywhere(t, func(r *rig) {
		p := r.start(resumable)
		ended, resumed := p.events(messages.KindStepEnded), p.events(messages.KindResumed)
		p.halts(inOrder(r.acts("reserve", once), r.losesAnswer("charge", r.checked())))
		p.completes(inOrder(r.acts("reserve", once), r.acts("charge", r.checked())), "reserve1 charge2")
		for _, want := range []string{"reserve false false", "charge false true", "charge true false"} {
			e := (<-ended).(*messages.StepEnded)
			r.equal("the step, Checked and its error", fmt.Sprint(e.Step, " ", e.Checked, errors.Is(e.Err, errTimeout)), want)
		}
		r.equal("the resumed ID", (<-resumed).(*messages.Resumed).ID, id)
	})
}

func TestAnUnknownOutcomeHalts(t *testing.T) {
	for name, cause := range map[string]error{
		"plain":            api.Unknown(errTimeout),
		"wrapped":          fmt.Errorf("charging: %w", api.Unknown(errTimeout)),
		"under Retryable":  api.Retryable(api.Unknown(errTimeout)),
		"over Retryable":   api.Unknown(api.Retryable(errTimeout)),
		"beside Retryable": errors.Join(api.Retryable(errRefused), api.Unknown(errTimeout)),
		"another's halt":   &messages.HaltedError{ID: "inner", Reason: errTimeout.Error(), Cause: errTimeout},
	} {
		t.Run(name, func(t *testing.T) {
			onFakeClock(t, func(r *rig) {
				p := r.start(options{})
				_, err := p.do(returns("", cause))
				r.fails(err, errTimeout)
				r.says(p.halts(r.forbidden).Reason, errTimeout.Error())

				r.ok(p.Release(r.Context(), id))
				_, claim, err := p.Track(r.Context(), id, fingerprint)
				r.ok(err)
				r.ok(claim.Fail(r.Context(), cause))
				p.is(messages.StateHalted)
			})
		})
	}
	if api.Unknown(nil) != nil {
		t.Error("Unknown(nil) is an error")
	}
}

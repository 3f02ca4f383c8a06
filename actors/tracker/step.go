package tracker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/keyactor/keyactor/actors/internal/running"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/loan"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/request/mark"
	"github.com/keyactor/keyactor/messages"
)

// Step is one call of a step, with its result as bytes.
type Step struct {
	Name       string
	Kind       request.StepKind
	CheckAfter time.Duration
	Codec      string
	// Invalid is what is wrong with the caller's arguments, if anything.
	Invalid error

	Run   func(context.Context) ([]byte, error)
	Check func(context.Context) (result []byte, happened bool, err error)
	// Replay takes a result that is on record.
	Replay func([]byte) error
}

var (
	errNoSteps = fmt.Errorf("%w: a step needs the context of a resumable request: set Resumable, and use Do, Reconcile or the middleware; "+
		"a Transact, a load or another request inside it does not inherit its steps", messages.ErrInvalid)
	errCrashed = errors.New("it panicked or exited")
)

// RunStep runs a step unless it has happened. Any error interrupts the request.
func RunStep(ctx context.Context, s *Step) (err error) {
	ctx, leave := loan.Join(ctx)
	defer leave()
	outer := scopeOf(ctx)
	if outer == nil {
		return fmt.Errorf("step %.300q: %w", s.Name, errNoSteps)
	}
	a := outer.attempt
	ctx, cancel := context.WithCancelCause(context.WithValue(ctx, running.StepsKey{}, &scope{a, s.Name}))
	defer cancel(nil)
	recorded, err := a.enter(s, outer.step, cancel)
	if err != nil {
		return a.interrupt(s.Name, err)
	}
	err = errCrashed // Unless it returns. The work may recover, and must not complete then.
	defer func() {
		if err != nil {
			err = a.interrupt(s.Name, err)
		}
		a.leave(s.Name)
	}()
	if recorded.Stage == request.Finished {
		return replay(s, &recorded)
	}
	return a.observe(ctx, s, recorded)
}

// StepKey returns the key of the step that ctx is inside, or "".
func StepKey(ctx context.Context) string {
	if s := scopeOf(ctx); s != nil && s.step != "" {
		// A journal's Run never changes, so it needs no lock.
		return s.attempt.journal.StepKey(s.attempt.tracker, s.attempt.id, s.step)
	}
	return ""
}

// enter admits a step, and returns what is on record of it.
func (a *attempt) enter(s *Step, inside string, cancel context.CancelCauseFunc) (recorded request.Step, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	found := a.journal.Find(s.Name)
	switch {
	case a.refusal != nil:
		return recorded, a.refusal
	case s.Invalid != nil:
		return recorded, s.Invalid
	case s.Name == "" || len(s.Name) > request.MaxStepNameSize || !utf8.ValidString(s.Name):
		return recorded, fmt.Errorf("%w: a step's name must be 1 to %d bytes of UTF-8", messages.ErrInvalid, request.MaxStepNameSize)
	case inside != "":
		return recorded, fmt.Errorf("%w: it was called inside step %q, and steps do not nest", messages.ErrInvalid, inside)
	case a.visited[s.Name]:
		return recorded, fmt.Errorf("%w: the name was used twice in one attempt", messages.ErrInvalid)
	case a.sealed:
		return recorded, fmt.Errorf("not run: %w", errAttemptOver)
	case a.interruption != nil:
		return recorded, fmt.Errorf("not run, because the request was interrupted: %w", a.interruption)
	case found == nil && len(a.journal.Steps) >= request.MaxSteps:
		return recorded, fmt.Errorf("%w: a request has at most %d steps", messages.ErrInvalid, request.MaxSteps)
	case found == nil:
		a.journal.Steps = append(a.journal.Steps, request.Step{Name: s.Name, Kind: s.Kind, Stage: request.NotDone})
		found = &a.journal.Steps[len(a.journal.Steps)-1]
	}
	if a.admitUnwritten(found); found.Stage == request.Begun {
		// Earlier code may never have sent the key that this code trusts, or the other way round.
		found.Kind, found.CheckAfter = max(found.Kind, min(s.Kind, request.Once)), max(found.CheckAfter, s.CheckAfter)
	}
	a.foresight.learn(request.IDOf(s.Name), s.Kind == request.Repeatable)
	a.visited[s.Name], a.running[s.Name] = true, cancel
	return *found, nil
}

func (a *attempt) leave(name string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.running, name)
}

// interrupt makes the request halt whatever its work returns, and returns the error for the work.
func (a *attempt) interrupt(name string, err error) error {
	err = mark.Spend(fmt.Errorf("step %.300q: %w", name, err))
	a.mu.Lock()
	defer a.mu.Unlock()
	a.interruption = cmp.Or(a.interruption, err)
	return err
}

func replay(s *Step, recorded *request.Step) error {
	// Another codec's bytes may well decode, to a wrong value.
	if recorded.Codec != s.Codec {
		return fmt.Errorf("%w: its result was stored with the codec %.40q, and the step now has %q", messages.ErrInvalid, recorded.Codec, s.Codec)
	}
	if err := s.Replay(recorded.Result); err != nil {
		return fmt.Errorf("%w: it has finished, and its result no longer decodes: %w", messages.ErrInvalid, err)
	}
	return nil
}

// observe is perform, with a span and an event.
func (a *attempt) observe(ctx context.Context, s *Step, recorded request.Step) error {
	var span engine.Span
	began, checked, err := a.env.Now(), false, error(&messages.CrashError{Value: errCrashed})
	ctx = span.BeginOn(ctx, a.env, a.tracker, engine.Subject{Step: s.Name})
	defer func() {
		if span.End(err); err == nil {
			a.counters.Steps.Add(1)
		}
		if a.env.Events.Wants(messages.KindStepEnded) {
			a.env.Events.Publish(&messages.StepEnded{
				Tracker: a.tracker, ID: a.id, Step: s.Name, Duration: time.Duration(a.env.Now() - began), Checked: checked, Err: err,
			})
		}
	}()
	checked, err = a.perform(ctx, s, recorded)
	return err
}

func (a *attempt) perform(ctx context.Context, s *Step, recorded request.Step) (checked bool, err error) {
	if recorded.InDoubt() {
		result, happened, err := a.check(ctx, s, &recorded)
		if err != nil {
			return false, err
		} else if happened {
			return true, a.finish(s, result)
		}
		recorded.Stage = request.NotDone
	}
	rehearsal := a.env.Rehearsal()
	if err := rehearsal.Interrupt(s.Name, engine.BeforeStep); err != nil {
		return false, err
	}
	if s.CheckAfter > 0 {
		// The time counts from before the start is noted, so the call ends well before a Check counts.
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, s.CheckAfter/2)
		defer cancel()
	}
	if err := a.begin(ctx, s); err != nil {
		a.restore(recorded)
		return false, fmt.Errorf("not run: %w", err)
	}
	if err := rehearsal.Interrupt(s.Name, engine.BeforeEffect); err != nil {
		return false, err
	}
	result, err := s.Run(ctx)
	if err != nil {
		if mark.StateAfter(err) == messages.StateUnknown {
			a.restore(recorded)
		}
		return false, err
	}
	if err := rehearsal.Interrupt(s.Name, engine.AfterEffect); err != nil {
		return false, err
	}
	if err := a.finish(s, result); err != nil {
		return false, err
	}
	return false, rehearsal.Interrupt(s.Name, engine.AfterStep)
}

// check asks the provider about a step in doubt. Without an error, the answer is final.
func (a *attempt) check(ctx context.Context, s *Step, recorded *request.Step) (result []byte, happened bool, err error) {
	if recorded.Kind != request.Checked || s.Check == nil {
		return nil, false, errors.New("it may have happened, and it was not both begun and resumed with a Check")
	}
	a.mu.Lock()
	tooEarlyBy := time.UnixMicro(recorded.BeganAt).Add(recorded.CheckAfter).Sub(a.lease.earliest(a.env.Now()))
	a.mu.Unlock()
	switch result, happened, err = s.Check(ctx); {
	case err != nil:
		return nil, false, fmt.Errorf("its Check gave no answer: %w", err)
	case !happened && tooEarlyBy > 0 && !a.env.Rehearsal().Withheld(s.Name):
		return nil, false, fmt.Errorf("its Check found nothing, but the call may be in flight for another %v", tooEarlyBy.Round(time.Millisecond))
	}
	return result, happened, nil
}

// begin notes that a step starts, and returns nil if it may.
func (a *attempt) begin(ctx context.Context, s *Step) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	a.mu.Lock()
	if a.sealed {
		a.mu.Unlock()
		return errAttemptOver
	}
	step := request.Step{
		Name: s.Name, Kind: s.Kind, Stage: request.Begun, Codec: s.Codec,
		BeganAt: a.lease.latest(a.env.Now()).UnixMicro(), CheckAfter: s.CheckAfter,
	}
	if s.Kind == request.Transactional {
		step.Token = a.token
	}
	a.put(step)
	// A foreseen step needs no write, if the record already shows that something
	// may have happened and nobody else can have taken it.
	foreseen := s.Kind == request.Repeatable && slices.Contains(a.foreseen, request.IDOf(s.Name))
	mustSave := !foreseen || !a.savedOutlivesRelease || !a.leased() || a.saveFailed != nil
	a.mu.Unlock()
	if mustSave {
		if err := a.save(); err != nil {
			return err
		}
	}
	// Each timer that would end ctx may be late, as in a process that has just thawed.
	a.mu.Lock()
	defer a.mu.Unlock()
	if deadline, ok := ctx.Deadline(); ok && !time.Now().Before(deadline) {
		return context.DeadlineExceeded
	} else if !a.leased() {
		return errLeaseLost
	}
	return context.Cause(ctx)
}

// finish records a result. If the store does not take it now, the halt carries it.
func (a *attempt) finish(s *Step, result []byte) error {
	a.mu.Lock()
	// A transaction's result was measured before its commit, and its receipt keeps it.
	committed := s.Kind == request.Transactional
	if err := a.journal.CheckRoom(len(result)); err != nil && !committed {
		a.mu.Unlock()
		return err
	}
	step := *a.journal.Find(s.Name)
	step.Stage, step.Codec, step.Result = request.Finished, s.Codec, result
	a.put(step)
	// This attempt has come further than the record, and so as far as a step that was not listed.
	a.journal.Unlisted = false
	a.mu.Unlock()
	if committed {
		return nil
	}
	return a.save()
}

// restore takes back the start of a try that had no effect.
func (a *attempt) restore(recorded request.Step) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.put(recorded)
}

// put needs the mutex.
func (a *attempt) put(step request.Step) {
	*a.journal.Find(step.Name) = step
	a.edits++
}

package tracker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/keyactor/keyactor/actors/internal/running"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

var (
	errAttemptOver = fmt.Errorf("%w: the request's attempt has ended", messages.ErrConflict)
	errClaimLost   = fmt.Errorf("%w: the request halted, or another attempt has taken it over", messages.ErrConflict)
)

// attempt is the steps of one claim. The work's goroutines share it, and the key's
// actor seals it when the claim ends.
type attempt struct {
	env         *engine.Env
	counters    *Counters
	tracker, id string
	token       string
	history     request.History
	// table is nil in memory, where the journal is saved only when the attempt ends.
	table *storeclient.Table
	// content is the claim as stored, without its history.
	content store.Content
	// refusal is why no step may run, if none may.
	refusal error
	// reconciles is true for a call of settle.
	reconciles bool
	foresight  *foresight
	// foreseen are the steps that each stored journal names as unwritten.
	foreseen []request.StepID

	// saving lets one write be in flight, so that an older journal never lands on a newer.
	saving sync.Mutex

	mu      sync.Mutex
	journal request.Journal
	// edits counts the changes to the journal, and saved those that the store has.
	edits, saved int
	// savedOutlivesRelease is true if the stored journal already keeps the ID from being freed.
	savedOutlivesRelease bool
	// saveFailed forbids further writes, as the failed one may yet land.
	saveFailed   error
	visited      map[string]bool
	running      map[string]context.CancelCauseFunc
	interruption error
	sealed       bool
	lease        leaseClock
}

// scope is what a context knows of steps: the attempt, and the step that it is inside.
type scope struct {
	attempt *attempt
	step    string
}

func scopeOf(ctx context.Context) *scope {
	s, _ := ctx.Value(running.StepsKey{}).(*scope)
	return s
}

// context returns the context in which work can run steps. It accepts a nil attempt.
func (a *attempt) context(ctx context.Context) context.Context {
	if a == nil {
		return ctx
	}
	return context.WithValue(ctx, running.StepsKey{}, &scope{attempt: a})
}

// save returns once the store has the journal as it now stands. Steps that run in
// parallel share a write.
func (a *attempt) save() error {
	if a.table == nil {
		return nil
	}
	a.mu.Lock()
	wanted := a.edits
	a.mu.Unlock()

	a.saving.Lock()
	defer a.saving.Unlock()
	a.mu.Lock()
	done, refusal := a.saved >= wanted, a.saveFailed
	if a.sealed {
		refusal = errAttemptOver
	}
	if done || refusal != nil {
		a.mu.Unlock()
		if done {
			return nil
		}
		return refusal
	}
	journal, edits := whileOpen(a.journal.Clone(), a.foreseen), a.edits
	// While the write is in flight, the store may have either journal.
	a.savedOutlivesRelease = a.savedOutlivesRelease && journal.OutlivesRelease()
	a.mu.Unlock()

	began := a.env.Now()
	stored, err := a.write(journal)
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.saveFailed = err; err == nil {
		a.saved, a.savedOutlivesRelease = edits, journal.OutlivesRelease()
		a.confirmLease(began, stored.Now)
	}
	return err
}

func (a *attempt) write(journal request.Journal) (store.Record, error) {
	content, history := a.content, a.history.With(journal)
	if err := history.Fill(&content); err != nil {
		return store.Record{}, a.table.Failed(storeclient.OpEncode, err)
	}
	stored, held, err := a.table.Hold(context.Background(), content, a.token)
	if err == nil && !held {
		err = errClaimLost
	}
	return stored, err
}

// snapshot returns the journal so far, or nil if the attempt keeps none. It accepts a nil attempt.
func (a *attempt) snapshot() *request.Journal {
	if a == nil || a.refusal != nil {
		return nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	return new(a.journal.Clone())
}

// seal lets no further step start, and cancels those that run. A snapshot that is
// taken afterwards therefore lists every step that can have an effect. It accepts
// a nil attempt.
func (a *attempt) seal() {
	if a == nil {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.sealed {
		return
	}
	a.sealed = true
	a.lease.stop()
	for name, cancel := range a.running {
		a.interruption = cmp.Or(a.interruption, fmt.Errorf("the work ended while step %q was running", name))
		cancel(errAttemptOver)
	}
}

// objection seals the attempt, and returns why the request must halt instead of
// going to the state, or nil. StateUnknown frees the ID. It accepts a nil attempt.
func (a *attempt) objection(state messages.State) error {
	if a == nil {
		return nil
	}
	a.seal()
	a.mu.Lock()
	defer a.mu.Unlock()
	j := &a.journal
	switch {
	case state == messages.StateUnknown && j.MayHaveEffect():
		return cmp.Or(a.interruption, errors.New("the ID cannot be freed, because a step may have had an effect"))
	case state == messages.StateUnknown && a.refusal == nil:
		return nil
	case a.interruption != nil:
		return a.interruption
	case state == messages.StateHalted || state == messages.StateCompleted && a.reconciles:
		return nil
	case j.First((*request.Step).InDoubt) != nil:
		return errors.New("the work ended before it came back to a step")
	case state == messages.StateFailed && (j.First(a.unreached) != nil || j.Unlisted):
		// An earlier attempt came further, so this failure does not tell the outcome.
		return errors.New("the work failed before it came back to the steps of an earlier attempt")
	}
	return nil
}

// unreached reports whether only an earlier attempt came to the step. It needs the mutex.
func (a *attempt) unreached(s *request.Step) bool {
	return s.Stage != request.NotDone && !a.visited[s.Name]
}

package tracker

import (
	"slices"
	"sync"

	"github.com/keyactor/keyactor/internal/request"
)

const (
	// maxForeseen is how many Repeatable steps a tracker remembers.
	maxForeseen = 32
	// maxUnwritten bounds what a request gathers from attempts that died.
	maxUnwritten = 256
)

// foresight is the steps that a tracker has lately run as Repeatable.
//
// Such a step needs no write when it starts, unless the process dies in it and new
// code then takes the step for one that is unsafe to repeat. So each claim names the
// foreseen steps in its journal, and only those start without a write.
type foresight struct {
	mu sync.Mutex
	// steps is replaced and never changed, since attempts share it.
	steps []request.StepID
}

// learn notes how a step was called.
func (f *foresight) learn(step request.StepID, repeatable bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch at := slices.Index(f.steps, step); {
	case repeatable && at < 0:
		f.steps = append(slices.Clip(f.steps[max(0, len(f.steps)+1-maxForeseen):]), step)
	case !repeatable && at >= 0:
		f.steps = slices.Concat(f.steps[:at], f.steps[at+1:])
	}
}

// foresee returns the steps that an attempt on the journal may start without a write.
func (t *Tracker[V]) foresee(j *request.Journal) []request.StepID {
	if t.stored == nil || len(j.Unwritten) > maxUnwritten {
		return nil
	}
	t.foresight.mu.Lock()
	defer t.foresight.mu.Unlock()
	return t.foresight.steps
}

// whileOpen returns a journal as it is stored during an attempt. A foreseen step
// starts without a write, as the first step or once something may have happened.
// Such a journal cannot promise that it lists all that ran.
func whileOpen(j request.Journal, foreseen []request.StepID) request.Journal {
	j.Unlisted = len(j.Steps) == 0 || j.OutlivesRelease()
	j.Unwritten = slices.Concat(j.Unwritten, foreseen)
	slices.Sort(j.Unwritten)
	j.Unwritten = slices.Compact(j.Unwritten)
	return j
}

// admitUnwritten marks a step as begun, if an attempt that died may have started it
// without a write. It needs the mutex.
func (a *attempt) admitUnwritten(s *request.Step) {
	at := slices.Index(a.journal.Unwritten, request.IDOf(s.Name))
	if at < 0 {
		return
	}
	a.journal.Unwritten = slices.Concat(a.journal.Unwritten[:at], a.journal.Unwritten[at+1:])
	if s.Stage == request.NotDone || s.Stage == request.Begun && s.Kind == request.Repeatable {
		// The attempt that died had lost its claim before this one began.
		s.Kind, s.Stage, s.BeganAt = request.Repeatable, request.Begun, a.history.Progress.AttemptBegan.UnixMicro()
	}
}

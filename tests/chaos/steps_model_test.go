package chaos

import (
	"slices"
	"time"

	"github.com/keyactor/keyactor/messages"
)

// A request has one step of each kind.
type stepKind int

const (
	once stepKind = iota
	checked
	repeatable
	transactional
	stepKinds
)

const checkAfter = time.Millisecond

type stage int

const (
	unlisted stage = iota
	notDone
	// mayBeDone is a doubt, unless the step is repeatable.
	mayBeDone
	done
)

type modelStep struct {
	stage  stage
	result int64
	key    string
	// calledAt is no later than the start of the latest try.
	calledAt time.Duration
}

// resumable is the model of an ID whose requests have steps.
type resumable struct {
	request
	steps [stepKinds]modelStep

	// The rest is about the latest attempt.
	visited                 [stepKinds]bool
	interrupted, reconciles bool
}

// answer is what a step's Check or run gave, or how the work ended.
type answer int

const (
	notCalled answer = iota
	givesValue
	givesError
	// saysNothingHappened is a Check's "no", and otherwise a Retryable error.
	saysNothingHappened
	// saysUnknown is an Unknown error or a crash.
	saysUnknown
)

// stepsEvent is one thing that happened to an ID.
type stepsEvent struct {
	requestStep
	reconciles bool
	// raced is true if an operator was refused because the record changed during the call.
	raced bool
	end   answer
	// listed is what Steps returned.
	listed [stepKinds]messages.StepState

	kind       stepKind
	key        string
	calledAt   time.Duration
	check, run answer
	// unrun is true if the step's context ended before it could start.
	unrun, failed bool
	// own is the value that Check or run gives.
	own int64
}

func (r *resumable) inDoubt(kind stepKind) bool {
	return r.steps[kind].stage == mayBeDone && kind != repeatable
}

func (r *resumable) mayHaveEffect() bool {
	return slices.ContainsFunc(r.steps[:], func(s modelStep) bool { return s.stage >= mayBeDone })
}

func applyToResumable(r resumable, e stepsEvent) (bool, resumable) {
	if (r.state == completed || r.state == failed) && e.at >= r.expires {
		r = resumable{}
	}
	var allowed bool
	switch e.what {
	case "saw":
		allowed, _ = applyToRequest(r.request, e.requestStep)
	case "listed":
		allowed = r.lists(e.listed)
	case "began":
		allowed = r.begin(e)
	case "step":
		allowed = r.state == processing && r.claim == e.claim && r.step(e)
	case "ended":
		state := r.outcome(e.end)
		// Reconcile has no caller to tell.
		allowed = r.state == processing && r.claim == e.claim && (r.reconciles || e.state == state)
		r.settle(state, e)
	default:
		allowed = e.raced || r.rule(e) != e.refused
	}
	return allowed, r
}

func (r *resumable) begin(e stepsEvent) bool {
	allowed := r.state == halted && (e.reconciles || e.fingerprint == r.fingerprint && !r.inDoubt(once))
	if r.state == unknown && !e.reconciles {
		allowed, r.fingerprint = true, e.fingerprint
	}
	r.state, r.claim, r.reconciles = processing, e.claim, e.reconciles
	r.visited, r.interrupted = [stepKinds]bool{}, false
	return allowed
}

func (r *resumable) step(e stepsEvent) bool {
	s := &r.steps[e.kind]
	s.stage, r.visited[e.kind], r.interrupted = max(s.stage, notDone), true, e.failed
	if e.key != "" && s.key != "" && e.key != s.key {
		return false
	} else if e.key != "" {
		s.key = e.key
	}
	if asks := e.kind == checked && s.stage == mayBeDone; asks != (e.check != notCalled) {
		return false
	}
	finishes := func() bool {
		s.stage, s.result = done, e.own
		return !e.failed && e.value == e.own
	}
	switch {
	case s.stage == done:
		return e.run == notCalled && !e.failed && e.value == s.result
	case e.check == givesValue:
		return e.run == notCalled && finishes()
	case e.check == saysNothingHappened && (e.run != notCalled || e.unrun):
		if s.stage = notDone; e.calledAt < s.calledAt+checkAfter {
			return false
		}
	case r.inDoubt(e.kind):
		return e.run == notCalled && e.failed
	}
	switch {
	case e.kind == transactional && e.failed:
	case e.run == notCalled:
		return e.unrun
	case e.run == givesValue:
		return finishes()
	case e.run != saysNothingHappened:
		s.stage, s.calledAt = mayBeDone, e.calledAt
	}
	return e.failed
}

// outcome returns the state that the attempt's end leads to.
func (r *resumable) outcome(end answer) messages.State {
	doubts, skipped := r.inDoubt(once) || r.inDoubt(checked), false
	for kind, s := range r.steps {
		skipped = skipped || s.stage >= mayBeDone && !r.visited[kind]
	}
	switch {
	case end == saysNothingHappened && !r.mayHaveEffect():
		return unknown
	case r.interrupted:
	case end == givesValue && (r.reconciles || !doubts):
		return completed
	case end == givesError && !r.reconciles && !skipped:
		return failed
	}
	return halted
}

func (r *resumable) settle(state messages.State, e stepsEvent) {
	if r.state, r.expires = state, e.at+lifetime; state == completed {
		r.value = e.value
	} else if state == unknown {
		*r = resumable{}
	}
}

// rule applies an operator's word, or reports that it must be refused.
func (r *resumable) rule(e stepsEvent) bool {
	s := &r.steps[e.kind]
	switch {
	case e.what == "Resolve" && r.state == halted:
		r.settle(completed, e)
	case e.what == "ResolveStep" && r.state == halted && e.kind != transactional && (s.stage == notDone || s.stage == mayBeDone):
		s.stage, s.result = done, e.value
	case e.what == "Release" && (r.state == halted || r.state == failed):
		for kind := range stepKinds {
			if r.inDoubt(kind) {
				r.steps[kind].stage = notDone
			}
		}
		if r.state = halted; !r.mayHaveEffect() {
			*r = resumable{}
		}
	default:
		return false
	}
	return true
}

func (r *resumable) lists(listed [stepKinds]messages.StepState) bool {
	if r.state == processing || r.state == completed {
		return true // The store lags behind a running attempt, and a completed one is past doubt.
	}
	var want [stepKinds]messages.StepState
	for kind := range stepKinds {
		switch stage := r.steps[kind].stage; {
		case stage == done:
			want[kind] = messages.StepFinished
		case r.inDoubt(kind):
			want[kind] = messages.StepInDoubt
		case stage != unlisted:
			want[kind] = messages.StepPending
		}
	}
	return listed == want
}

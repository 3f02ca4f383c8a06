package messages

import (
	"strconv"
	"time"
)

// StepStatus tells where one step of a resumable request stands.
type StepStatus struct {
	Name  string
	State StepState
	// Key is the step's idempotency key, by which its provider may know it.
	Key string
	// StartedAt is when its latest try began.
	StartedAt time.Time
}

// StepState is where a step stands.
type StepState uint8

// The states of a step that has begun.
const (
	// StepRunning means that an attempt is running the step, or has yet to come back to it.
	StepRunning StepState = iota + 1
	// StepFinished means that the step's result is recorded.
	StepFinished
	// StepInDoubt means that the step may have happened, and is unsafe to repeat.
	StepInDoubt
	// StepPending means that the next attempt runs the step: it did not happen, or is safe to repeat.
	StepPending
)

var stepStateNames = [...]string{"running", "finished", "in doubt", "pending"}

// String returns the state's name in lower case.
func (s StepState) String() string {
	if s > 0 && int(s) <= len(stepStateNames) {
		return stepStateNames[s-1]
	}
	return "step state " + strconv.Itoa(int(s))
}

package engine

// Moment is a point in the life of a step.
type Moment int

// The moments of a step, in their order.
const (
	BeforeStep Moment = iota
	BeforeEffect
	AfterEffect
	AfterStep
)

// Rehearsal cuts requests short, for their authors' tests.
type Rehearsal interface {
	// Interrupt returns an error if the request is to end at this moment of the step.
	Interrupt(step string, at Moment) error
	// Withheld reports whether it has kept the step from its effect, so that no call can be in flight.
	Withheld(step string) bool
}

// Rehearse installs the rehearsal, unless there is one, and returns the one that stands.
func (e *Env) Rehearse(r Rehearsal) Rehearsal {
	e.rehearsal.CompareAndSwap(nil, &r)
	return *e.rehearsal.Load()
}

// Rehearsal returns one that does nothing outside tests.
func (e *Env) Rehearsal() Rehearsal {
	if r := e.rehearsal.Load(); r != nil {
		return *r
	}
	return noRehearsal{}
}

type noRehearsal struct{}

func (noRehearsal) Interrupt(string, Moment) error { return nil }
func (noRehearsal) Withheld(string) bool           { return false }

package messages

import "time"

// TurnEnded reports a message that the user's own actor has dealt with. One that
// was refused, or whose caller left while it was queued, is not reported.
type TurnEnded struct {
	Actors string
	Key    any
	// ID is empty unless the message was asked once.
	ID string
	// Duration includes the store's time, and not the time in the mailbox.
	Duration time.Duration
	// Replayed is true if an earlier turn's reply was given again.
	Replayed bool
	// Err is what the caller got. It matches [ErrCrashed] after a panic.
	Err error
}

// StateRemoved reports that a key of the user's own actors has lost its state.
// A store expires states unannounced, unless OnExpire is set.
type StateRemoved struct {
	Actors string
	Key    any
	// Expired is true after MaxIdle, and false if a turn deleted the state.
	Expired bool
}

// Kind returns [KindTurnEnded].
func (*TurnEnded) Kind() Kind { return KindTurnEnded }

// Kind returns [KindStateRemoved].
func (*StateRemoved) Kind() Kind { return KindStateRemoved }

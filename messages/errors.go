package messages

import (
	"errors"
	"fmt"
)

// Errors to match with [errors.Is]. Package api has the same values.
var (
	// ErrClosed means that the runtime is closing or closed.
	ErrClosed = errors.New("keyactor: closed")
	// ErrOverloaded means that a stated limit is reached; a later call may pass.
	ErrOverloaded = errors.New("keyactor: overloaded")
	// ErrCrashed matches a [*CrashError].
	ErrCrashed = errors.New("keyactor: crashed")
	// ErrTimeout means that a computation outlasted its LoadTimeout.
	ErrTimeout = errors.New("keyactor: computation timed out")
	// ErrCycle means that a computation needs its own result.
	ErrCycle = errors.New("keyactor: key depends on itself")
	// ErrNotFound is a loader's answer that the key has no value.
	ErrNotFound = errors.New("keyactor: not found")
	// ErrMismatch means that the ID is in use with another fingerprint.
	ErrMismatch = errors.New("keyactor: ID is in use with another fingerprint")
	// ErrHalted matches a [*HaltedError].
	ErrHalted = errors.New("keyactor: request halted")
	// ErrFailed matches a [*FailedError].
	ErrFailed = errors.New("keyactor: request failed")
	// ErrConflict means that a request is not in a state that allows the change,
	// or that the claim was settled, released or superseded.
	ErrConflict = errors.New("keyactor: conflict")
	// ErrInvalid means that an argument or a message cannot be used as given.
	ErrInvalid = errors.New("keyactor: invalid argument")
	// ErrInvalidCursor means that a cursor is damaged or was made for something else.
	ErrInvalidCursor = errors.New("keyactor: invalid cursor")
	// ErrStore means that the store failed or holds a record that cannot be read.
	ErrStore = errors.New("keyactor: store failed")
)

// CrashError reports a panic or a call of [runtime.Goexit].
type CrashError struct {
	// Value is what was passed to panic; nil after runtime.Goexit.
	Value any
	// Stack is the stack of the goroutine that crashed.
	Stack []byte
}

func (e *CrashError) Error() string {
	if e.Value == nil {
		return "keyactor: crashed: runtime.Goexit was called"
	}
	return fmt.Sprintf("keyactor: crashed: %v", e.Value)
}

// Is reports whether target is [ErrCrashed].
func (e *CrashError) Is(target error) bool { return target == ErrCrashed }

// HaltedError reports a request whose outcome is unknown.
type HaltedError struct {
	ID     string
	Reason string
	// Cause is a [*CrashError], [ErrClosed], or the error of the work or of a step,
	// for the callers who were waiting when that halted the request. Others get nil.
	Cause error
}

func (e *HaltedError) Error() string { return "keyactor: request halted: " + e.Reason }

// Is reports whether target is [ErrHalted].
func (e *HaltedError) Is(target error) bool { return target == ErrHalted }

// Unwrap returns the Cause.
func (e *HaltedError) Unwrap() error { return e.Cause }

// FailedError replays the error that a request ended with. Only its text is
// recorded, so that a replay is the same with and without a store.
type FailedError struct {
	ID     string
	Reason string
}

func (e *FailedError) Error() string { return "keyactor: request failed: " + e.Reason }

// Is reports whether target is [ErrFailed].
func (e *FailedError) Is(target error) bool { return target == ErrFailed }

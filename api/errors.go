package api

import (
	"github.com/keyactor/keyactor/internal/request/mark"
	"github.com/keyactor/keyactor/messages"
)

// Errors to match with [errors.Is]. They are the values in package messages,
// which describes each.
var (
	ErrClosed        = messages.ErrClosed
	ErrOverloaded    = messages.ErrOverloaded
	ErrCrashed       = messages.ErrCrashed
	ErrTimeout       = messages.ErrTimeout
	ErrCycle         = messages.ErrCycle
	ErrNotFound      = messages.ErrNotFound
	ErrMismatch      = messages.ErrMismatch
	ErrHalted        = messages.ErrHalted
	ErrFailed        = messages.ErrFailed
	ErrConflict      = messages.ErrConflict
	ErrInvalid       = messages.ErrInvalid
	ErrInvalidCursor = messages.ErrInvalidCursor
	ErrStore         = messages.ErrStore
)

// Details to get with [errors.As].
type (
	// CrashError has the value and the stack of a crash.
	CrashError = messages.CrashError
	// HaltedError has the reason for a halt.
	HaltedError = messages.HaltedError
	// FailedError has the text of the error that a request ended with.
	FailedError = messages.FailedError
)

// Retryable marks an error as meaning "nothing happened". A tracker then frees
// the ID and records nothing. The mark counts for one request: it is spent when
// [Tracker.Do] or [Step] returns the error. Retryable(nil) is nil.
func Retryable(err error) error { return mark.Retryable(err) }

// Unknown marks an error as meaning "it may have happened", as after a timeout or
// a dropped connection. A tracker then halts the request instead of recording a
// failure. The mark wins over [Retryable]. Unknown(nil) is nil.
func Unknown(err error) error { return mark.Unknown(err) }

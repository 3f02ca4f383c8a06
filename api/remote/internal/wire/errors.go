package wire

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/keyactor/keyactor/internal/request/mark"
	"github.com/keyactor/keyactor/messages"
)

const (
	maxErrorText = 64 << 10
	// An error keeps the identity of this many errors that it wraps, if their texts are short.
	maxIdentities, maxIdentityText = 32, 256
)

// answered has the errors that others match by an Is method, without wrapping them.
var answered = []error{
	messages.ErrCrashed, messages.ErrHalted, messages.ErrFailed, messages.ErrStore, messages.ErrInvalid, messages.ErrNotFound,
	messages.ErrOverloaded, messages.ErrConflict, messages.ErrTimeout, context.Canceled, context.DeadlineExceeded,
}

// Error is an error that has crossed to another process. It matches each error
// that has the type and the text of one that the original wrapped.
type Error struct {
	Text       string   `cbor:"1,keyasint,omitempty"`
	Identities []string `cbor:"2,keyasint,omitempty"`
	// Outcome is the state that the error would put a request in, and so stands for its marks.
	Outcome messages.State `cbor:"3,keyasint"`
	Halted  *detail        `cbor:"4,keyasint,omitempty"`
	Failed  *detail        `cbor:"5,keyasint,omitempty"`
	Crash   *detail        `cbor:"6,keyasint,omitempty"`
}

type detail struct {
	ID     string `cbor:"1,keyasint,omitempty"`
	Reason string `cbor:"2,keyasint,omitempty"`
}

// ErrorOf returns nil for nil.
func ErrorOf(err error) *Error {
	if err == nil {
		return nil
	}
	e := &Error{Text: clipped(fmt.Sprint(err)), Outcome: mark.StateAfter(err)}
	for _, known := range answered {
		if errors.Is(err, known) {
			e.add(identityOf(known))
		}
	}
	e.addChain(err, maxIdentities)
	if halted, ok := errors.AsType[*messages.HaltedError](err); ok {
		e.Halted = &detail{halted.ID, halted.Reason}
	}
	if failed, ok := errors.AsType[*messages.FailedError](err); ok {
		e.Failed = &detail{failed.ID, failed.Reason}
	}
	if crash, ok := errors.AsType[*messages.CrashError](err); ok {
		if e.Crash = (&detail{}); crash.Value != nil {
			e.Crash.Reason = clipped(fmt.Sprint(crash.Value))
		}
	}
	return e
}

func clipped(text string) string {
	if len(text) <= maxErrorText {
		return text
	}
	return strings.ToValidUTF8(text[:maxErrorText], "")
}

func identityOf(err error) string { return fmt.Sprintf("%T %v", err, err) }

func (e *Error) add(identity string) {
	if len(identity) <= maxIdentityText && len(e.Identities) < maxIdentities && !slices.Contains(e.Identities, identity) {
		e.Identities = append(e.Identities, identity)
	}
}

// addChain begins with the innermost errors, which are the ones that callers test for.
func (e *Error) addChain(err error, depth int) {
	if err == nil || depth == 0 {
		return
	}
	switch err := err.(type) { //nolint:errorlint // This is the walk that errors.As would make.
	case *Error:
		for _, identity := range err.Identities {
			e.add(identity)
		}
		return
	case interface{ Unwrap() error }:
		e.addChain(err.Unwrap(), depth-1)
	case interface{ Unwrap() []error }:
		for _, inner := range err.Unwrap() {
			e.addChain(inner, depth-1)
		}
	}
	e.add(identityOf(err))
}

// Err returns the error with its marks, or nil for nil.
func (e *Error) Err() error {
	switch {
	case e == nil:
		return nil
	case e.Outcome == messages.StateUnknown:
		return mark.Retryable(e)
	case e.Outcome == messages.StateFailed:
		return e
	}
	return mark.Unknown(e)
}

func (e *Error) Error() string { return e.Text }

// Is reports whether the original wrapped an error like target.
func (e *Error) Is(target error) bool { return slices.Contains(e.Identities, identityOf(target)) }

// Unwrap returns the details that [errors.As] can find. A crash has no stack.
func (e *Error) Unwrap() (details []error) {
	var crash error
	if e.Crash != nil {
		if crash = (&messages.CrashError{}); e.Crash.Reason != "" {
			crash = &messages.CrashError{Value: e.Crash.Reason}
		}
		details = append(details, crash)
	}
	if e.Halted != nil {
		details = append(details, &messages.HaltedError{ID: e.Halted.ID, Reason: e.Halted.Reason, Cause: crash})
	}
	if e.Failed != nil {
		details = append(details, &messages.FailedError{ID: e.Failed.ID, Reason: e.Failed.Reason})
	}
	return details
}

// Package mark labels errors with what they say about their request: that nothing happened, or that no one knows.
package mark

import (
	"errors"

	"github.com/keyactor/keyactor/messages"
)

type retryMark struct {
	error
	spent bool
}

func (m *retryMark) Unwrap() error { return m.error }

type unknownMark struct{ error }

func (m *unknownMark) Unwrap() error { return m.error }

// Retryable returns err, marked as "nothing happened"; nil stays nil.
func Retryable(err error) error {
	if err == nil {
		return nil
	}
	return &retryMark{error: err}
}

// Unknown returns err, marked as "it may have happened"; nil stays nil.
func Unknown(err error) error {
	if err == nil {
		return nil
	}
	return &unknownMark{err}
}

// StateAfter returns the state that an error puts its request in; StateUnknown
// frees the ID. Where the marks disagree, the safe one counts. Work that passes on
// another request's halt knows no more of its own outcome.
func StateAfter(err error) messages.State {
	_, unknown := errors.AsType[*unknownMark](err)
	switch {
	case !unknown && hasRetryMark(err):
		return messages.StateUnknown
	case unknown || errors.Is(err, messages.ErrHalted):
		return messages.StateHalted
	}
	return messages.StateFailed
}

func hasRetryMark(err error) bool {
	m, ok := errors.AsType[*retryMark](err)
	return ok && !m.spent
}

// Spend cancels err's Retryable mark. That speaks for one request or step: passed
// up through an outer request, it would free an ID whose work did happen.
func Spend(err error) error {
	if !hasRetryMark(err) {
		return err
	}
	return Spent(err)
}

// Spent returns err with a Retryable mark that does not count, and that hides any inside it.
func Spent(err error) error { return &retryMark{error: err, spent: true} }

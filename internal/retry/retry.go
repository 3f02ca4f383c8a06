// Package retry marks the errors that mean "nothing happened".
package retry

import "errors"

type mark struct {
	error
	spent bool
}

func (m *mark) Unwrap() error { return m.error }

// Mark returns err, marked; nil stays nil.
func Mark(err error) error {
	if err == nil {
		return nil
	}
	return &mark{error: err}
}

// Marked reports whether err has a mark that is not spent.
func Marked(err error) bool {
	m, ok := errors.AsType[*mark](err)
	return ok && !m.spent
}

// Spend cancels err's mark. A mark speaks for one request: passed up through an
// outer request, it would free an ID whose work did happen.
func Spend(err error) error {
	if !Marked(err) {
		return err
	}
	return &mark{error: err, spent: true}
}

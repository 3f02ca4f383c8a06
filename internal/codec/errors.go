package codec

import (
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/keyactor/keyactor/messages"
)

// maxPathSteps keeps the message for a cyclic value short.
const maxPathSteps = 12

// A fault says what is wrong with one part of a type or of a value.
type fault struct {
	path   []string
	reason string
	// cause comes from a user's code and may quote data, so it is not printed.
	cause error
}

func faultf(format string, args ...any) error {
	return &fault{reason: fmt.Sprintf(format, args...)}
}

func (f *fault) Error() string {
	if len(f.path) == 0 {
		return f.reason
	}
	return "at " + strings.TrimPrefix(strings.Join(f.path, ""), ".") + ": " + f.reason
}

func (f *fault) Unwrap() error { return f.cause }

// within puts a step, such as ".Field" or "[]", before the path of a fault. It
// copies, because the faults of types are cached.
func within(step string, err error) error {
	var f *fault
	if !errors.As(err, &f) {
		return err
	}
	path := slices.Concat([]string{step}, f.path)
	if len(path) > maxPathSteps {
		path = append(path[:maxPathSteps], "...")
	}
	return &fault{path: path, reason: f.reason, cause: f.cause}
}

// guarded calls a user's method, and makes a fault of its error or its panic.
func guarded(method string, call func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = &fault{reason: method + " panicked", cause: &messages.CrashError{Value: value, Stack: debug.Stack()}}
		}
	}()
	if err := call(); err != nil {
		return &fault{reason: method + " returned an error", cause: err}
	}
	return nil
}

package api

import (
	"cmp"
	"math"
	"time"

	"github.com/keyactor/keyactor/internal/engine"
)

// Forever switches a default limit off.
const Forever time.Duration = math.MaxInt64

// A shorter lease could not be renewed in time, and a longer one hides a dead process.
const (
	minLease = 10 * time.Millisecond
	maxLease = 24 * time.Hour
)

// require returns an error that matches ErrInvalid unless the condition holds.
// Its text may be logged, so it must quote no key or value.
func require(holds bool, format string, args ...any) error {
	if holds {
		return nil
	}
	return engine.Invalid(format, args...)
}

func notNegative[N ~int | ~int64](field string, value N) error {
	return require(value >= 0, "%s (%v) must not be negative", field, value)
}

func checkLease(lease time.Duration) error {
	return require(lease == 0 || (lease >= minLease && lease <= maxLease), "Lease (%v) must be from %v to %v", lease, minLease, maxLease)
}

// boxed returns a reply's value, which is nil beside an error.
func boxed[T any](value T, err error) any {
	if err != nil {
		return nil
	}
	return value
}

// orForever returns the first limit that is set.
func orForever(limits ...time.Duration) time.Duration { return cmp.Or(cmp.Or(limits...), Forever) }

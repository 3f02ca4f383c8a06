package messages

import (
	"context"
	"time"
)

// Get asks a cache for the value of Key, or a memo for its result for the
// argument Key. The reply is a [*Value].
type Get struct {
	Key any
	// MaxAge, unless zero, replaces the cache's for a value that this request loads.
	MaxAge time.Duration
}

// Compute is a [Get] that brings its own function. A memo does not take it. The reply is a [*Value].
type Compute struct {
	Key any
	// Func runs on a worker, not in the sender's actor.
	Func func(context.Context) (any, error)
	// MaxAge is as in [Get].
	MaxAge time.Duration
}

// Put sets the value of Key. A memo does not take it. The reply is a [*Value].
type Put struct {
	Key, Value any
	// MaxAge, unless zero, replaces the cache's for this value.
	MaxAge time.Duration
}

// Value answers [Get], [Compute] and [Put].
type Value struct {
	Key, Value any
	Err        error
	// Stale is true for a value past its MaxAge, given because its reload failed or is slow.
	Stale bool
}

// Invalidate removes Key. The reply is an [*Invalidated].
type Invalidate struct{ Key any }

// InvalidateTag removes the entries that carry Tag. The reply is an [*Invalidated].
type InvalidateTag struct{ Tag string }

// Clear removes every entry. The reply is an [*Invalidated].
type Clear struct{}

// Invalidated answers [Invalidate], [InvalidateTag] and [Clear].
type Invalidated struct {
	Key any
	Tag string
	// Count is how many entries were removed.
	Count int
	Err   error
}

// Rejected answers a message that its receiver does not know.
type Rejected struct {
	// Err matches [ErrInvalid] and names the message's type.
	Err error
}

package custom

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/internal/storeclient"
)

// Turn is what the user's function works on.
type Turn[K comparable, S any] struct {
	Key K
	// State is the turn's own copy. It becomes the key's state if the turn returns no error.
	State S

	deleted bool
}

// Delete removes the key's state if the turn returns no error. The key's next
// message starts afresh.
func (t *Turn[K, S]) Delete() { t.deleted = true }

// Config describes a set of actors. Its limits are all set, with engine.Never for none.
type Config[K comparable, S, M, R any] struct {
	Name    string
	Receive func(context.Context, *Turn[K, S], M) (R, error)
	// Init and OnExpire may be nil.
	Init     func(context.Context, K) (S, error)
	OnExpire func(context.Context, K, S) error

	MaxIdle, Retention  time.Duration
	MaxMailbox, MaxKeys int
	MaxBytes            int64

	// Copy, if set, keeps states as values. Otherwise States keeps them encoded.
	Copy    func(S) S
	States  Encoding[S]
	Replies Encoding[R]
	// Unknown marks the error of a turn that may have been committed.
	Unknown func(error) error

	// Table is nil without a store, and then the rest is not used.
	Table *storeclient.Table
	Keys  Encoding[K]
	// Codec names the encoding of States.
	Codec string
}

// Encoding turns values into bytes that cannot change, and back.
type Encoding[T any] struct {
	Encode func(T) (string, error)
	Decode func(string) (T, error)
}

// Counters are the totals and gauges of a set of actors.
type Counters struct {
	Turns, Failures, Crashes, Replays, Refused, Expired atomic.Int64
	// Pending counts the letters that are queued or running, and Keys those that have a record or are busy.
	Pending, Keys atomic.Int64
	// Bytes is what the records in memory hold.
	Bytes atomic.Int64
}

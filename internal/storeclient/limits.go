package storeclient

import (
	"time"

	"github.com/keyactor/keyactor/internal/engine"
)

// FromStored returns a limit that a store has, with engine.Never for none.
func FromStored(limit time.Duration) time.Duration {
	if limit == 0 {
		return engine.Never
	}
	return limit
}

// ToStored undoes FromStored.
func ToStored(limit time.Duration) time.Duration {
	if limit == engine.Never {
		return 0
	}
	// Zero would mean no limit.
	return max(limit, time.Microsecond)
}

// ConcurrentWrites lets the writes that follow from one scan share commits.
const ConcurrentWrites = 64

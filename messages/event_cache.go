package messages

import "time"

// Hit reports a read that was answered from memory. In the events of a memo,
// Key is the argument, or nil where that cannot be rebuilt from its key.
type Hit struct {
	Cache string
	Key   any
}

// Miss reports a read that had to start or join a load.
type Miss struct {
	Cache string
	Key   any
}

// Stored reports a value that was put in memory.
type Stored struct {
	Cache string
	Key   any
	// Duration is how long it took to load; zero for a value that was set.
	Duration time.Duration
	// Size is its bytes in memory. Without MaxBytes or Size nothing behind a pointer is
	// read, so only the value and the blocks that it refers to directly count.
	Size int64
}

// LoadFailed reports a computation that returned an error or timed out. Cache
// may also name a paginator.
type LoadFailed struct {
	Cache    string
	Key      any
	Duration time.Duration
	Err      error
}

// WorkerCrashed reports a computation that panicked or exited. Cache may also
// name a paginator.
type WorkerCrashed struct {
	Cache string
	Key   any
	Crash *CrashError
}

// NotAdmitted reports a value that was returned to its callers and not kept.
type NotAdmitted struct {
	Cache string
	Key   any
}

// Removed reports a value that left memory.
type Removed struct {
	Cache string
	Key   any
	Cause Cause
}

// Cause says why a value left memory.
type Cause string

// The causes of a removal.
const (
	CauseExpired     Cause = "expired"
	CauseEvicted     Cause = "evicted"
	CauseInvalidated Cause = "invalidated"
	CauseReplaced    Cause = "replaced"
	// CauseRejected means that the cache's strategy rejected a read of the value,
	// or that PerEntry or Size failed on it.
	CauseRejected Cause = "rejected"
	// CauseClosed means that the runtime has closed. Only OnRemove gets it.
	CauseClosed Cause = "closed"
)

// Kind returns [KindHit].
func (*Hit) Kind() Kind { return KindHit }

// Kind returns [KindMiss].
func (*Miss) Kind() Kind { return KindMiss }

// Kind returns [KindStored].
func (*Stored) Kind() Kind { return KindStored }

// Kind returns [KindLoadFailed].
func (*LoadFailed) Kind() Kind { return KindLoadFailed }

// Kind returns [KindWorkerCrashed].
func (*WorkerCrashed) Kind() Kind { return KindWorkerCrashed }

// Kind returns [KindNotAdmitted].
func (*NotAdmitted) Kind() Kind { return KindNotAdmitted }

// Kind returns [KindRemoved].
func (*Removed) Kind() Kind { return KindRemoved }

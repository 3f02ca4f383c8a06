package filter

import (
	"errors"
	"time"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

// ReadChecker is a [Policy] that can reject a read of a cached value. The value
// is then dropped and loaded again, also if it came from a store.
//
// Unlike the methods of Policy, AcceptRead is called on the readers' goroutines, so it
// must be safe for concurrent use. It must not block or call the cache. A panic rejects the read.
//
// It is asked about permanent entries too, and not about a remembered ErrNotFound. Hits in such
// a cache take a slower path, and may allocate.
type ReadChecker interface {
	Policy
	AcceptRead(Read) bool
}

// Read is a cached value that is about to be returned.
type Read struct {
	// Key is the cache's key, or a memoized function's argument.
	Key, Value any
	// Age is the time since the value was computed or set.
	Age time.Duration
	// Hits counts the earlier reads of the value in this process's memory.
	Hits int64
}

// ChecksReads reports whether the cache's first policy was a [ReadChecker].
func (f *Actor) ChecksReads() bool { return f.checksReads }

// Accepts asks the present policy about a read.
func (f *Actor) Accepts(read Read) (accepted bool) {
	checker := *f.checker.Load()
	if checker == nil {
		return true
	}
	err := engine.Guard(func() error { accepted = checker.AcceptRead(read); return nil })
	if crash, ok := errors.AsType[*messages.CrashError](err); ok {
		f.env.LogCrash("read check crashed", f.name, crash)
	}
	return accepted
}

// checkWith reports whether the policy checks reads.
func (f *Actor) checkWith(policy Policy) bool {
	checker, checks := policy.(ReadChecker)
	f.checker.Store(&checker)
	return checks
}

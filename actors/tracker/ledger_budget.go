package tracker

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/memsize"
	"github.com/keyactor/keyactor/messages"
)

const (
	// recordOverhead is a record without its value and its texts: the struct, its
	// token and owner, and its places in the map and among the deadlines.
	recordOverhead = 500
	// heapSampleAge is how long a reading of the heap's size is used.
	heapSampleAge = time.Millisecond
)

// budget bounds the bytes of the records in memory.
//
// A limit that nobody chose must not harm a program that fits in memory. To measure
// a value reads all that it reaches, which others may be changing, and memory that
// values share is counted for each. So under a default limit the heap decides
// too: no value is read until the heap has a quarter of the limit, and no request
// is refused until it has all of it.
type budget struct {
	env       *engine.Env
	limit     int64
	isDefault bool

	used            atomic.Int64
	heap, heapUntil atomic.Int64
}

func newBudget(env *engine.Env, chosen int64) *budget {
	if chosen == 0 {
		return &budget{env: env, limit: memsize.Available() / 2, isDefault: true}
	}
	return &budget{env: env, limit: chosen}
}

func (b *budget) applies(from int64) bool {
	if !b.isDefault {
		return true
	}
	if now := b.env.Now(); now >= b.heapUntil.Load() {
		b.heap.Store(memsize.Heap())
		b.heapUntil.Store(now + int64(heapSampleAge))
	}
	return b.heap.Load() >= from
}

func (b *budget) spent() bool { return b.used.Load() >= b.limit && b.applies(b.limit) }

func (b *budget) refusal() error {
	which := "MaxBytes"
	if b.isDefault {
		which = "the default MaxBytes, half of the memory that the process may use"
	}
	return fmt.Errorf("%w: the tracker's requests have reached %s (%d bytes); raise it, shorten Retention or use a Store", messages.ErrOverloaded, which, b.limit)
}

// measure runs where the value is handed over, not in an actor. It accepts a nil ledger.
func (l *memoryLedger[V]) measure(value V) int64 {
	switch {
	case l == nil:
		return 0
	case l.budget.applies(l.budget.limit / 4):
		return memsize.Of(value)
	}
	return memsize.Shallow(value)
}

func sizeWithoutValue[V any](r *Request[V]) int64 {
	return recordOverhead + int64(len(r.ID)+len(r.Fingerprint)+len(r.Reason)+r.Size())
}

// Bytes estimates the memory that the records hold. It is zero with a store.
func (t *Tracker[V]) Bytes() int64 {
	if t.memory == nil {
		return 0
	}
	return t.memory.budget.used.Load()
}

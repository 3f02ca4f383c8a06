package hitcount

import (
	"math/bits"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"
)

// The high bits of a Marks' own count.
const (
	// queuedBit says that the record awaits the filter's next batch of reads.
	queuedBit = 1 << 62
	// watchedBit says that the store is to be told of the next hit.
	watchedBit = 1 << 61
)

// At every hotCheck hits, a record counts as hot if the last two came within hotGap.
const (
	hotCheck = 32
	hotGap   = int64(10 * time.Millisecond)
)

// maxStripes bounds a hot record's marks. Further processors share stripes.
const maxStripes = 16

// stripes is a power of two. Unless they are shared, each is one processor's.
var (
	stripes          = min(1<<bits.Len(uint(runtime.GOMAXPROCS(0)-1)), maxStripes)
	stripesAreShared = runtime.GOMAXPROCS(0) > maxStripes
)

// mark is a number of hits, and the time of the latest on the runtime's clock.
type mark struct{ hits, last atomic.Int64 }

// Marks are the only part of a published record that readers write. A hot record
// gets a mark for each stripe, so that its readers share no cache line that is
// written. The counts stay exact.
type Marks struct {
	own mark
	// striped is the mark of stripe 0, or nil. The others follow a row apart.
	striped atomic.Pointer[mark]
}

// Record is a cached value whose hits are counted.
type Record interface {
	// Key returns the key as the user knows it.
	Key() any
	// Hash is that of the key, and Size is zero in a cache that does not measure its entries.
	Hash() uint64
	Size() int64
	Marks() *Marks
}

// row is one stripe's marks for several records. It fills four cache lines:
// with one, processors prefetch each other's, and a hit takes a tenth longer.
type row [16]mark

func (first *mark) of(stripe int) *mark {
	return (*mark)(unsafe.Add(unsafe.Pointer(first), uintptr(stripe)*unsafe.Sizeof(row{})))
}

// spare holds the rows whose columns are being dealt out. None is used twice;
// the collector frees the rows with the last of their records.
var spare struct {
	sync.Mutex
	columns []mark
}

func newColumn() *mark {
	spare.Lock()
	defer spare.Unlock()
	if len(spare.columns) == 0 {
		spare.columns = make([]row, stripes)[0][:]
	}
	first := &spare.columns[0]
	spare.columns = spare.columns[1:]
	return first
}

// Begin sets the time from which a new record is idle.
func (m *Marks) Begin(now int64) { m.own.last.Store(now) }

// Hit counts a hit here and in the total, and reports true to one caller after
// each Watch. A hit in the same instant as Watch may leave that to the next.
func (m *Marks) Hit(now int64, total *Counter) bool {
	processor := pin()
	total.raise(processor)
	first := m.striped.Load()
	switch {
	case first != nil && stripesAreShared:
		mark := first.of(processor & (stripes - 1))
		set(&mark.last, now)
		mark.hits.Add(1)
	case first != nil && processor < stripes:
		mark := first.of(processor)
		set(&mark.last, now)
		increment(&mark.hits)
	default:
		unpin()
		return m.Mark(now)
	}
	unpin()
	return m.takeWatch()
}

// Mark is Hit without a total and without the stripes. It notices a record that is hot.
func (m *Marks) Mark(now int64) bool {
	previous := m.own.last.Swap(now)
	if m.own.hits.Add(1)%hotCheck == 0 && now-previous < hotGap && stripes > 1 && m.striped.Load() == nil {
		m.striped.CompareAndSwap(nil, newColumn())
	}
	return m.takeWatch()
}

func (m *Marks) takeWatch() bool {
	return m.own.hits.Load()&watchedBit != 0 && m.own.hits.And(^watchedBit)&watchedBit != 0
}

// Count returns the number of hits.
func (m *Marks) Count() int64 {
	count := m.own.hits.Load() &^ (queuedBit | watchedBit)
	if first := m.striped.Load(); first != nil {
		for stripe := range stripes {
			count += first.of(stripe).hits.Load()
		}
	}
	return count
}

// Last returns the time of the latest hit, or the one given to Begin.
func (m *Marks) Last() int64 {
	last := m.own.last.Load()
	if first := m.striped.Load(); first != nil {
		for stripe := range stripes {
			last = max(last, first.of(stripe).last.Load())
		}
	}
	return last
}

// IdleFor reports whether the limit has passed since Last. It reads the other
// stripes only once in each such span.
func (m *Marks) IdleFor(limit time.Duration, now int64) bool {
	known := m.own.last.Load()
	return now-known >= int64(limit) && now-m.catchUp(known) >= int64(limit)
}

func (m *Marks) catchUp(known int64) int64 {
	last := m.Last()
	m.own.last.CompareAndSwap(known, last)
	return last
}

// Watch asks for word of the next hit.
func (m *Marks) Watch() { m.own.hits.Or(watchedBit) }

// Queue reports true to one caller between calls of Unqueue.
func (m *Marks) Queue() bool {
	return m.own.hits.Load()&queuedBit == 0 && m.own.hits.Or(queuedBit)&queuedBit == 0
}

// Unqueue undoes Queue.
func (m *Marks) Unqueue() { m.own.hits.And(^queuedBit) }

package engine

import (
	"math/bits"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// checkEvery is how long after an exact reading a QuickClock counts cycles.
	checkEvery = int64(250 * time.Microsecond)
	// A counter is used only if it seems to make from one to maxCyclesPerNano cycles in a nanosecond.
	maxCyclesPerNano = 8
	// QuickLag is the most by which a [QuickClock] is behind, even if it has measured the counter's rate wrongly.
	QuickLag = maxCyclesPerNano * checkEvery
	// rateSpan is how long the counter is watched to learn its rate.
	rateSpan = int64(10 * time.Millisecond)
	// maxReadingCycles is how long an exact reading can take without having been interrupted.
	maxReadingCycles = 2000
)

// QuickClock is [Env.Now] for half the price, as a rule to within a microsecond. It adds the processor's
// cycles to a recent exact reading. The counter runs on while a process is frozen, and after any jump
// of it that reading is not recent. Where the counter cannot be trusted, every reading is exact.
type QuickClock struct {
	env *Env
	// rate is the nanoseconds of a cycle, times 2^64. It is zero until it is known, and then does not change.
	rate atomic.Uint64
	// checkedAt is the exact reading, and offset what it exceeded the counter's time by.
	checkedAt, offset atomic.Int64
	counts            bool

	checking sync.Mutex
	// The rate is measured from this reading.
	firstAt     int64
	firstCycles uint64
}

// Start readies the clock.
func (c *QuickClock) Start(env *Env) {
	// Under testing/synctest time is made up, and has no monotonic reading for Round to strip.
	c.env, c.counts = env, env.epoch != env.epoch.Round(0) && cyclesKeepTime()
	c.checkedAt.Store(Never)
}

// Now returns a time that is at most [QuickLag] behind the exact one.
func (c *QuickClock) Now() int64 {
	if rate := c.rate.Load(); rate != 0 {
		// These are loaded in the reverse of the order in which check stores them, so the offset is never the older.
		checkedAt := c.checkedAt.Load()
		if now := c.offset.Load() + nanosOf(cycles(), rate); uint64(now-checkedAt) < uint64(checkEvery) {
			return now
		}
	}
	return c.check()
}

func nanosOf(cycles, rate uint64) int64 {
	nanos, _ := bits.Mul64(cycles, rate)
	return int64(nanos)
}

// check reads the exact clock, and ties the counter to it.
func (c *QuickClock) check() int64 {
	if !c.counts || !c.checking.TryLock() {
		return c.env.Now()
	}
	defer c.checking.Unlock()
	before := cycles()
	now := c.env.Now()
	after := cycles()
	if after-before > maxReadingCycles {
		return now
	}
	if c.rate.Load() == 0 {
		c.measureRate(now, after)
	}
	if rate := c.rate.Load(); rate != 0 {
		c.offset.Store(now - nanosOf(after, rate))
		c.checkedAt.Store(now)
	}
	return now
}

func (c *QuickClock) measureRate(now int64, cycles uint64) {
	if c.firstCycles != 0 && now-c.firstAt < rateSpan {
		return
	}
	if nanos, counted := uint64(now-c.firstAt), cycles-c.firstCycles; c.firstCycles != 0 && nanos < counted && counted/maxCyclesPerNano < nanos {
		rate, _ := bits.Div64(nanos, 0, counted)
		c.rate.Store(rate)
	}
	c.firstAt, c.firstCycles = now, cycles
}

package actors

import (
	"context"
	"errors"
	"flag"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
)

var stressSteps = flag.Int("steps", 1200, "operations by each goroutine of the stress tests")

const stressGoroutines = 8

// replies fails the test unless each request gets exactly one.
type replies struct {
	t    *testing.T
	open sync.WaitGroup
}

func (r *replies) expectOne() (arrived func()) {
	var count atomic.Int32
	r.open.Add(1)
	return func() {
		if count.Add(1) > 1 {
			r.t.Error("a request was answered twice")
			return
		}
		r.open.Done()
	}
}

// stress runs step from several goroutines, and waits for all replies. One that is lost hangs the test.
func stress(t *testing.T, step func(random *rand.Rand, i int, replies *replies)) {
	replies := &replies{t: t}
	var senders sync.WaitGroup
	for seed := range uint64(stressGoroutines) {
		senders.Go(func() {
			random := rand.New(rand.NewPCG(seed, 1))
			for i := range *stressSteps {
				step(random, i, replies)
			}
		})
	}
	senders.Wait()
	replies.open.Wait()
}

var errUnlucky = errors.New("unlucky")

// unreliably ends work as the luck, from 0 to 19, has it.
func unreliably(luck, value int) (int, error) {
	switch luck {
	case 0:
		panic("unlucky")
	case 1:
		runtime.Goexit()
	case 2:
		return 0, errUnlucky
	case 3:
		time.Sleep(100 * time.Microsecond)
	}
	return value, nil
}

func isAny(err error, targets ...error) bool {
	for _, target := range targets {
		if errors.Is(err, target) {
			return true
		}
	}
	return false
}

func TestCacheAnswersOnceWhileKeysExpireRetireAndCrash(t *testing.T) {
	cache := startCache(t, func(c *spec.Cache[int, int]) {
		c.Limits.MaxAge, c.RefreshAfter = 500*time.Microsecond, 200*time.Microsecond
		c.Capacity, c.Strategy, c.MaxWaiters = filter.Capacity{Entries: 8}, filter.Adaptive(), 1<<20
	})
	stress(t, func(random *rand.Rand, _ int, replies *replies) {
		key, luck, arrived := random.IntN(16), random.IntN(20), replies.expectOne()
		load := func(context.Context, int) (int, error) { return unreliably(luck, -key) }
		check := func(value int, err error) bool {
			if err == nil && value != -key || err != nil && !isAny(err, errUnlucky, messages.ErrCrashed, context.DeadlineExceeded) {
				t.Errorf("key %d got %d, %v", key, value, err)
			}
			arrived()
			return true
		}
		written := func(_ int, err error) bool { return check(-key, err) }
		switch operation := random.IntN(100); {
		case operation < 4:
			cache.keys.Send(key, poison{})
			arrived()
		case operation < 8:
			_, _ = cache.Invalidate(t.Context(), key, written)
		case operation < 12:
			_ = cache.Set(t.Context(), key, -key, written)
		case operation < 13:
			written(cache.Clear(t.Context()))
		case operation < 20:
			ctx, cancel := context.WithTimeout(t.Context(), 20*time.Microsecond)
			defer cancel()
			check(cache.Get(ctx, key, load))
		case operation < 60:
			cache.TellGet(key, load, check)
		default:
			check(cache.Get(t.Context(), key, load))
		}
	})
	if err := cache.env.Awake.Wait(t.Context()); err != nil || cache.counters.Waiters.Load() != 0 {
		t.Errorf("%d waiters are left: %v", cache.counters.Waiters.Load(), err)
	}
}

func TestTrackerRunsOnceWhileKeysRetireAndCrash(t *testing.T) {
	tracker := startTracker(t)
	runs := make([]atomic.Int32, *stressSteps)
	stress(t, func(random *rand.Rand, i int, replies *replies) {
		number, luck, arrived := i-random.IntN(min(i, 3)+1), random.IntN(20), replies.expectOne()
		id := strconv.Itoa(number)
		work := func(context.Context) (int, error) {
			if runs[number].Add(1) > 1 {
				t.Errorf("request %s ran twice", id)
			}
			return unreliably(luck, number)
		}
		check := func(r spec.Request[int], err error) bool {
			if err == nil && r.Value != number || err != nil && !isAny(err, errUnlucky, messages.ErrCrashed, messages.ErrHalted, messages.ErrFailed) {
				t.Errorf("request %s got %d, %v", id, r.Value, err)
			}
			arrived()
			return true
		}
		if random.IntN(2) == 0 {
			check(tracker.Do(t.Context(), id, "", work, nil))
			return
		}
		_, _ = tracker.Do(t.Context(), id, "", work, check)
		for range random.IntN(8) * random.IntN(2) {
			tracker.keys.Send(id, poison{})
		}
	})
	if err := tracker.env.Awake.Wait(t.Context()); err != nil || tracker.counters.Running.Load() != 0 {
		t.Errorf("%d claims are left: %v", tracker.counters.Running.Load(), err)
	}
}

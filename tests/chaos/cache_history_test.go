package chaos

import (
	"context"
	"math"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
)

// cacheStep is one thing that happened to a key. Every value is unique, and zero is none.
type cacheStep struct {
	what  string
	value int64
	at    time.Duration
}

// slot is the model of a key.
type slot struct {
	value   int64
	loading bool
	expires time.Duration
}

func applyToSlot(s slot, step cacheStep) (bool, slot) {
	kept := s.value
	if s.loading || step.at >= s.expires {
		kept = 0
	}
	switch step.what {
	case "load began":
		return kept == 0 && !s.loading, slot{value: step.value, loading: true}
	case "load succeeded":
		if s.value == step.value {
			return true, slot{value: s.value, expires: step.at + lifetime}
		}
	case "load failed":
		if s.value == step.value {
			return true, slot{}
		}
	case "got":
		// A caller may join a load until a write spoils it.
		return step.value == s.value && (s.loading || kept != 0), s
	case "peeked":
		return step.value == kept, s
	case "set":
		return true, slot{value: step.value, expires: step.at + lifetime}
	case "invalidated":
		return step.value == min(kept, 1), slot{}
	case "cleared":
		return true, slot{}
	}
	return true, s
}

type cacheClient struct {
	history[cacheStep]
	t      *testing.T
	cache  *api.Cache[int, int64]
	values atomic.Int64
	mu     sync.Mutex
	// loading has the key of each load that is running.
	loading map[context.Context]int
}

func (c *cacheClient) note(key int, call int64, what string, value int64) {
	c.add(key, call, c.stamp(), cacheStep{what, value, now()})
}

// overlap reports a load that begins beside another of its key, unless an invalidation has cancelled one of them.
func (c *cacheClient) overlap(ctx context.Context, key int) (end func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for other, otherKey := range c.loading {
		if otherKey == key && other.Err() == nil && ctx.Err() == nil {
			c.t.Errorf("two loads of key %d overlap", key)
		}
	}
	c.loading[ctx] = key
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.loading, ctx)
	}
}

func (c *cacheClient) get(key int, random *rand.Rand) {
	call, end, pace := c.stamp(), drawFate(random, 10), random.IntN(4)
	// A load takes effect between its end and its caller's return, unless another has answered that caller first.
	var mu sync.Mutex
	var ends []func(by int64)
	returned := false
	value, err := c.cache.GetOrCompute(c.t.Context(), key, func(ctx context.Context) (int64, error) {
		own, leave := c.values.Add(1), c.overlap(ctx, key)
		c.note(key, call, "load began", own)
		dawdle(pace)
		ended, step := c.stamp(), cacheStep{"load failed", own, now()}
		if leave(); end == succeeds {
			step.what = "load succeeded"
		}
		mu.Lock()
		if ends = append(ends, func(by int64) { c.add(key, ended, by, step) }); returned {
			c.add(key, ended, math.MaxInt64, step)
		}
		mu.Unlock()
		return own, end.meet()
	})
	mu.Lock()
	defer mu.Unlock()
	returned = true
	for _, note := range ends {
		note(c.stamp())
	}
	if err == nil {
		c.note(key, call, "got", value)
	} else if !isAny(err, errUnlucky, api.ErrCrashed) || len(ends) == 0 || end == succeeds {
		c.t.Errorf("a caller whose own load did not fail got %v", err)
	}
}

// clear notes two steps for each key: loads are spoiled first, and values dropped afterwards.
func (c *cacheClient) clear(remove func(context.Context) (int, error), keys ...int) {
	call := c.stamp()
	must(remove(c.t.Context()))
	for _, key := range append(keys, keys...) {
		c.note(key, call, "cleared", 0)
	}
}

func (c *cacheClient) step(_ int, random *rand.Rand) {
	ctx, key, call := c.t.Context(), random.IntN(historyKeys), c.stamp()
	switch choice := random.IntN(100); {
	case choice < 55:
		c.get(key, random)
	case choice < 75:
		value, _ := c.cache.Peek(key)
		c.note(key, call, "peeked", value)
	case choice < 83:
		value := c.values.Add(1)
		must(0, c.cache.Set(ctx, key, value))
		c.note(key, call, "set", value)
	case choice < 94:
		c.note(key, call, "invalidated", int64(must(c.cache.Invalidate(ctx, key))))
	case choice < 98:
		c.clear(func(ctx context.Context) (int, error) { return c.cache.InvalidateTag(ctx, strconv.Itoa(key)) }, key)
	default:
		c.clear(c.cache.Clear, 0, 1, 2)
	}
}

func TestCacheHistoriesFitAPlainModel(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) coverage {
		system := newSystem(t)
		c := &cacheClient{t: t, loading: map[context.Context]int{}}
		c.cache = must(api.NewCache(start(t, api.Config{System: system}), "cache", nil, api.CacheOptions[int, int64]{
			MaxAge: lifetime, MaxAttempts: clients * stepsPerClient,
			PerEntry: func(key int, _ int64) api.EntryOptions { return api.EntryOptions{Tags: []string{strconv.Itoa(key)}} },
		}))
		play(t, system, seed, c.step)
		check(t, &c.history, applyToSlot)
		s := c.cache.Stats()
		return coverage{"hits": s.Hits, "crashes": s.Crashes, "expiry": s.Expirations}
	})
}

package chaos

import (
	"context"
	"math/rand/v2"
	"strconv"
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
	t       *testing.T
	cache   *api.Cache[int, int64]
	values  atomic.Int64
	loading [historyKeys]atomic.Bool
}

func (c *cacheClient) note(key int, call int64, what string, value int64) {
	c.add(key, call, c.stamp(), cacheStep{what, value, now()})
}

func (c *cacheClient) get(key int, random *rand.Rand) {
	call, own, end, pace := c.stamp(), c.values.Add(1), drawFate(random, 10), random.IntN(4)
	var loadEnded int64
	value, err := c.cache.GetOrCompute(c.t.Context(), key, func(context.Context) (int64, error) {
		if c.loading[key].Swap(true) {
			c.t.Errorf("two loads of key %d overlap", key)
		}
		c.note(key, call, "load began", own)
		dawdle(pace)
		loadEnded = c.stamp()
		c.loading[key].Store(false)
		return own, end.meet()
	})
	switch {
	case loadEnded != 0 && end == succeeds:
		c.note(key, loadEnded, "load succeeded", own)
	case loadEnded != 0:
		c.note(key, loadEnded, "load failed", own)
	}
	if err == nil {
		c.note(key, call, "got", value)
	} else if !isAny(err, errUnlucky, api.ErrCrashed) || loadEnded == 0 || end == succeeds {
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
		c := &cacheClient{t: t}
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

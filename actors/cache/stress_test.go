package cache

import (
	"context"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/keyactor/keyactor/actors/internal/actortest"
	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/messages"
)

func TestCacheAnswersOnceWhileKeysExpireRetireAndCrash(t *testing.T) {
	cache := startCache(t, func(c *Config[int, int]) {
		c.Limits.MaxAge, c.RefreshAfter = 500*time.Microsecond, 200*time.Microsecond
		c.Capacity, c.Strategy, c.MaxWaiters = filter.Capacity{Entries: 8}, filter.Adaptive(), 1<<20
	})
	actortest.Stress(t, func(random *rand.Rand, _ int, replies *actortest.Replies) {
		key, luck, arrived := random.IntN(16), random.IntN(20), replies.ExpectOne()
		load := func(context.Context, int) (int, error) { return actortest.Unreliably(luck, -key) }
		check := func(value int, err error) bool {
			if err == nil && value != -key || err != nil && !actortest.IsAny(err, actortest.ErrUnlucky, messages.ErrCrashed, context.DeadlineExceeded) {
				t.Errorf("key %d got %d, %v", key, value, err)
			}
			arrived()
			return true
		}
		written := func(_ int, err error) bool { return check(-key, err) }
		switch operation := random.IntN(100); {
		case operation < 4:
			cache.Core.keys.Send(key, actortest.Poison{})
			arrived()
		case operation < 8:
			_, _ = cache.Core.Invalidate(t.Context(), key, written)
		case operation < 12:
			_ = cache.Set(t.Context(), key, -key, 0, written)
		case operation < 13:
			written(cache.Core.Clear(t.Context()))
		case operation < 20:
			ctx, cancel := context.WithTimeout(t.Context(), 20*time.Microsecond)
			defer cancel()
			check(cache.Get(ctx, key, load))
		case operation < 60:
			cache.TellGet(context.Background(), key, Source{Load: load}, check)
		default:
			check(cache.Get(t.Context(), key, load))
		}
	})
	if err := cache.Core.env.Awake.Wait(t.Context()); err != nil || cache.Core.counters.Waiters.Load() != 0 {
		t.Errorf("%d waiters are left: %v", cache.Core.counters.Waiters.Load(), err)
	}
}

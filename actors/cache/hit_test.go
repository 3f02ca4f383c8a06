package cache

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/actors/internal/actortest"
	"github.com/keyactor/keyactor/messages"
)

// The clock of a hit can be behind, so it can find a record from its future.
func TestANewerNotFoundIsNeverServedAsAValue(t *testing.T) {
	cache := startCache(t, func(c *Config[int, int]) { c.NotFoundAge = time.Hour })
	cache.Core.publish(cache.Core.notFoundRecord(1, messages.ErrNotFound, time.Hour, -time.Minute), 0, 0)
	if value := cache.Fresh(1); value != nil {
		t.Errorf("the hit path gave %d", *value)
	}
	actortest.Expect(t, ask(cache, 1, nil), 0, messages.ErrNotFound)
}

// A paginator's cursor has only the hit path to keep its list from going idle.
func TestAHitJustBeforeTheIdleDeadlineCounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache := startCache(t, func(c *Config[int, int]) { c.Limits.MaxIdle = time.Minute })
		cache.Core.publish(cache.Core.recordOf(1, hold[int](1), cache.Core.config.Limits, 0, 0), 0, 0)
		for range 2 {
			if time.Sleep(time.Minute - 1); cache.Fresh(1) == nil {
				t.Fatal("the hit path did not give a value with a nanosecond left")
			}
		}
		if time.Sleep(time.Minute); cache.Fresh(1) != nil {
			t.Error("the hit path gave an idle value")
		}
	})
}

package cache

import (
	"testing"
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

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/keyactor/keyactor/api"
)

const invalidations = 60

// reportInvalidation times from the call of Invalidate on one replica until the
// copy is gone from the memory of another.
func reportInvalidation(ctx context.Context, url string, here *replica) error {
	there, err := newReplica(ctx, url)
	if err != nil {
		return err
	}
	defer there.close()
	var caches [2]*api.Cache[int, int]
	for i, r := range []*replica{here, there} {
		load := func(_ context.Context, key int) (int, error) { return key, nil }
		if caches[i], err = api.NewCache(r.runtime, "prices", load, api.CacheOptions[int, int]{Store: r.store}); err != nil {
			return err
		}
	}
	delays := make([]time.Duration, invalidations)
	for key := range delays {
		_, getErr := caches[1].Get(ctx, key)
		time.Sleep(rand.N(50 * time.Millisecond)) // Falls out of step with any polling.
		began := time.Now()
		if _, err := caches[0].Invalidate(ctx, key); err != nil || getErr != nil {
			return errors.Join(err, getErr)
		}
		for _, held := caches[1].Peek(key); held; _, held = caches[1].Peek(key) {
			time.Sleep(100 * time.Microsecond)
		}
		delays[key] = time.Since(began)
	}
	fmt.Printf("\nInvalidate reaches another replica: p50 %s, slowest of %d %s\n", millis(delays, 0.5), invalidations, millis(delays, 0.999))
	return nil
}

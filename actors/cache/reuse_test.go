package cache

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/keyactor/keyactor/internal/engine"
)

func TestAWorkerThatWasSupersededStillHasItsOwnCallersLoader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache, release := startCache(t, nil), make(chan struct{})
		// The first worker stops just before it takes the loader from its get.
		var stopped atomic.Bool
		defer cache.Core.env.AddTracer(func(ctx context.Context, _ string, _ engine.Subject) (context.Context, func(error)) {
			if !stopped.Swap(true) {
				<-release
			}
			return ctx, func(error) {}
		})()
		var loaded []int
		get := func(key int) {
			value, err := cache.Get(t.Context(), key, func(context.Context, int) (int, error) {
				loaded = append(loaded, key)
				return key, nil
			})
			if value != key || err != nil {
				t.Errorf("key %d got %d, %v", key, value, err)
			}
		}
		var first sync.WaitGroup
		first.Go(func() { get(1) })
		synctest.Wait()
		if _, err := cache.Core.Invalidate(t.Context(), 1, nil); err != nil {
			t.Fatal(err)
		}
		first.Wait()
		get(2)
		close(release)
		if synctest.Wait(); !slices.Equal(loaded, []int{1, 2, 1}) {
			t.Errorf("the loaders of %v were called", loaded)
		}
	})
}

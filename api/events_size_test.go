package api_test

import (
	"context"
	"sync"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

func TestASubscriberMakesNoOneReadAValue(t *testing.T) {
	rt := start(t)
	sizes := make(chan int64, 1000)
	rt.Subscribe(func(event messages.Event) { sizes <- event.(*messages.Stored).Size }, messages.KindStored)
	shared := map[int]string{}
	cache := newCache(t, rt, func(context.Context, int) (map[int]string, error) { return shared, nil }, api.CacheOptions[int, map[int]string]{})
	var writer sync.WaitGroup
	writer.Go(func() {
		for i := range 20_000 {
			shared[i%1000] = "changed"
		}
	})
	for key := range 100 {
		must(cache.Get(t.Context(), key))
	}
	writer.Wait()
	must(cache.Get(t.Context(), -1))
	first := <-sizes
	for range 100 {
		equal(t, "the size of a map whose contents are not read", <-sizes, first)
	}
	equal(t, "the size is small", first > 0 && first < 100, true)
}

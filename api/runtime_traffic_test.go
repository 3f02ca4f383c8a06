package api_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

// everyCall returns one call of each sort, on new parts of the runtime.
func everyCall(system *actor.ActorSystem, rt *api.Runtime) []func(key string) error {
	ctx, load := context.Background(), counting()
	cache := must(api.NewCache(rt, "cache", load, options{MaxEntries: 2, RefreshAfter: time.Nanosecond, PerEntry: tagByKey}))
	loadMany := func(context.Context, []string) (map[string]int, error) {
		return map[string]int{"0": 0, "1": 1, "2": 2, "3": 3}, nil
	}
	pages := must(api.NewPaginator(rt, "pages", upTo(3), byValue, api.PaginatorOptions{MaxResults: 2, PoolSize: 2}))
	tracker := must(api.NewTracker(rt, "tracker", trackerOptions{}))
	return []func(string) error{
		func(key string) error { return errOf(cache.Get(ctx, key)) },
		func(key string) error { return errOf(cache.GetMany(ctx, []string{key, "0"}, loadMany)) },
		func(key string) error { return cache.Set(ctx, key, 1) },
		func(key string) error { return errOf(cache.InvalidateTag(ctx, key)) },
		func(string) error { return errOf(rt.Clear(ctx, "")) },
		func(string) error { return errors.Join(cache.Maintain(ctx), pages.Maintain(ctx)) },
		func(key string) error { return errOf(pages.Page(ctx, key, api.PageRequest{})) },
		func(key string) error { return pages.Set(ctx, key, countdown(3)) },
		func(key string) error { return ask[messages.Value](system, cache.PID(), &messages.Get{Key: key}).Err },
		func(string) error { return ask[messages.Invalidated](system, cache.PID(), &messages.Clear{}).Err },
		func(string) error { return ask[messages.HaltedList](system, tracker.PID(), &messages.ListHalted{}).Err },
		func(key string) error {
			return errOf(tracker.Do(ctx, strconv.Itoa(rand.Int()), "", func(ctx context.Context) (int, error) { return 1, errOf(pages.Page(ctx, key, api.PageRequest{})) }))
		},
		func(string) error {
			_, claim, err := tracker.Track(ctx, strconv.Itoa(rand.Int()), "")
			if err != nil {
				return err
			}
			return claim.Complete(ctx, 1)
		},
	}
}

// A call that is never answered, or a goroutine that is left, fails the bubble.
func TestCloseAmidTrafficAnswersEveryCallWithErrClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		system := hostSystem(t)
		for round := range 100 {
			rt := must(api.Start(api.Config{System: system}))
			var callers, busy sync.WaitGroup
			for _, call := range everyCall(system, rt) {
				busy.Add(1)
				callers.Go(func() {
					started := sync.OnceFunc(busy.Done)
					defer started()
					var err error
					for ; err == nil; runtime.Gosched() {
						err = call(strconv.Itoa(rand.IntN(4)))
						started()
					}
					if !errors.Is(err, api.ErrClosed) {
						t.Errorf("round %d: error = %v", round, err)
					}
				})
			}
			busy.Wait()
			_ = rt.Close([]context.Context{ended(), t.Context()}[round%2])
			callers.Wait()
		}
	})
}

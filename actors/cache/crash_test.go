package cache

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/actors/internal/actortest"
	"github.com/keyactor/keyactor/messages"
)

func ask(cache *Cache[int, int], key int, load Load[int, int]) chan actortest.Answer {
	answers := make(chan actortest.Answer, 2)
	cache.TellGet(context.Background(), key, Source{Load: load}, func(value int, err error) bool { answers <- actortest.Answer{Value: value, Err: err}; return true })
	return answers
}

func slowly(value int) Load[int, int] {
	return func(ctx context.Context, _ int) (int, error) {
		select {
		case <-time.After(time.Second):
			return value, nil
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
}

func TestRestartKeepsRecordRunAndWaiters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache := startCache(t, nil)
		actortest.Expect(t, ask(cache, 1, slowly(10)), 10, nil)
		first, second := ask(cache, 2, slowly(20)), ask(cache, 2, slowly(21))
		actortest.Crash(3, func() { cache.Core.keys.Send(1, actortest.Poison{}); cache.Core.keys.Send(2, actortest.Poison{}) })
		actortest.Expect(t, ask(cache, 1, slowly(11)), 10, nil)
		actortest.Expect(t, first, 20, nil)
		actortest.Expect(t, second, 20, nil)
		if loads := cache.Core.counters.Loads.Load(); loads != 2 {
			t.Errorf("%d loads, want 2", loads)
		}
	})
}

func TestKeyThatKeepsCrashingIsGivenUpAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache := startCache(t, nil)
		doomed, bystander := ask(cache, 1, slowly(10)), ask(cache, 2, slowly(20))
		actortest.Crash(6, func() { cache.Core.keys.Send(1, actortest.Poison{}) })
		actortest.Expect(t, doomed, 0, messages.ErrCrashed)
		actortest.Expect(t, bystander, 20, nil)
		actortest.Expect(t, ask(cache, 1, slowly(11)), 11, nil)
	})
}

func TestACrashWhileAnsweringBringsNoSecondAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache := startCache(t, nil)
		actortest.Expect(t, ask(cache, 1, slowly(10)), 10, nil)
		answers := make(chan actortest.Answer, 2)
		g := cache.Core.newGet(t.Context(), Source{}, nil)
		g.Listen(func(found Found[int], err error) bool {
			if answers <- (actortest.Answer{Value: cache.Value(found), Err: err}); err == nil {
				panic("after the answer")
			}
			return true
		})
		cache.Core.send(1, g)
		synctest.Wait()
		if actortest.Expect(t, answers, 10, nil); len(answers) > 0 {
			t.Errorf("a second answer: %v", <-answers)
		}
	})
}

package actors

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
)

type answer struct {
	value int
	err   error
}

func ask(cache *Cache[int, int], key int, load spec.Load[int, int]) chan answer {
	answers := make(chan answer, 2)
	cache.TellGet(key, load, func(value int, err error) bool { answers <- answer{value, err}; return true })
	return answers
}

func slowly(value int) spec.Load[int, int] {
	return func(ctx context.Context, _ int) (int, error) {
		select {
		case <-time.After(time.Second):
			return value, nil
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
}

func crash(times int, send func()) {
	for range times {
		send()
		synctest.Wait()
	}
}

func expect(t *testing.T, answers chan answer, value int, err error) {
	t.Helper()
	if got := <-answers; got.value != value || !errors.Is(got.err, err) {
		t.Fatalf("answer = %v, want %d, %v", got, value, err)
	}
}

func TestRestartKeepsRecordRunAndWaiters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache := startCache(t, nil)
		expect(t, ask(cache, 1, slowly(10)), 10, nil)
		first, second := ask(cache, 2, slowly(20)), ask(cache, 2, slowly(21))
		crash(3, func() { cache.keys.Send(1, poison{}); cache.keys.Send(2, poison{}) })
		expect(t, ask(cache, 1, slowly(11)), 10, nil)
		expect(t, first, 20, nil)
		expect(t, second, 20, nil)
		if loads := cache.counters.Loads.Load(); loads != 2 {
			t.Errorf("%d loads, want 2", loads)
		}
	})
}

func TestKeyThatKeepsCrashingIsGivenUpAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache := startCache(t, nil)
		doomed, bystander := ask(cache, 1, slowly(10)), ask(cache, 2, slowly(20))
		crash(6, func() { cache.keys.Send(1, poison{}) })
		expect(t, doomed, 0, messages.ErrCrashed)
		expect(t, bystander, 20, nil)
		expect(t, ask(cache, 1, slowly(11)), 11, nil)
	})
}

func TestRequestSurvivesItsKeyActor(t *testing.T) {
	for crashes, wantErr := range map[int]error{3: nil, 6: messages.ErrCrashed} {
		synctest.Test(t, func(t *testing.T) {
			tracker, runs := startTracker(t), 0
			do := func() chan answer {
				answers := make(chan answer, 2)
				_, _ = tracker.Do(t.Context(), "id", "", func(context.Context) (int, error) {
					runs++
					time.Sleep(time.Second)
					return 7, nil
				}, func(r spec.Request[int], err error) bool { answers <- answer{r.Value, err}; return true })
				return answers
			}
			first := do()
			crash(crashes, func() { tracker.keys.Send("id", poison{}) })
			if wantErr == nil {
				expect(t, first, 7, nil)
			} else {
				expect(t, first, 0, wantErr)
				expect(t, do(), 0, messages.ErrHalted)
			}
			time.Sleep(time.Minute)
			expect(t, do(), 7, nil)
			if runs != 1 {
				t.Errorf("after %d crashes the work ran %d times", crashes, runs)
			}
		})
	}
}

func TestACrashWhileAnsweringBringsNoSecondAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache := startCache(t, nil)
		expect(t, ask(cache, 1, slowly(10)), 10, nil)
		answers := make(chan answer, 2)
		cache.send(1, cache.newGet(t.Context(), nil, func(value int, err error) bool {
			if answers <- (answer{value, err}); err == nil {
				panic("after the answer")
			}
			return true
		}))
		synctest.Wait()
		if expect(t, answers, 10, nil); len(answers) > 0 {
			t.Errorf("a second answer: %v", <-answers)
		}
	})
}

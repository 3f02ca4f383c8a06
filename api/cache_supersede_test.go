package api_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

// stuck is work that ignores its context, and shows whether that has ended.
type stuck struct {
	ctx     context.Context
	release chan struct{}
}

func newStuck(t *testing.T) *stuck {
	s := &stuck{release: make(chan struct{})}
	t.Cleanup(func() { close(s.release) })
	return s
}

// load hangs the first time, and then returns 2.
func (s *stuck) load(ctx context.Context, _ string) (int, error) {
	if s.ctx != nil {
		return 2, nil
	}
	s.ctx = ctx
	<-s.release
	return 1, nil
}

func (s *stuck) loadMany(ctx context.Context, keys []string) (map[string]int, error) {
	value, err := s.load(ctx, "")
	return map[string]int{keys[0]: value}, err
}

func TestAHungLoad(t *testing.T) {
	ctx := context.Background()
	for name, invalidate := range map[string]func(*api.Cache[string, int]) (int, error){
		"Invalidate": func(c *api.Cache[string, int]) (int, error) { return c.Invalidate(ctx, "k") },
		"Clear":      func(c *api.Cache[string, int]) (int, error) { return c.Clear(ctx) },
	} {
		for how, ask := range map[string]func(context.Context, *api.Cache[string, int], *stuck) (int, error){
			"Get": func(ctx context.Context, c *api.Cache[string, int], _ *stuck) (int, error) { return c.Get(ctx, "k") },
			"GetMany": func(ctx context.Context, c *api.Cache[string, int], s *stuck) (int, error) {
				values, err := c.GetMany(ctx, []string{"k"}, s.loadMany)
				return values["k"], err
			},
		} {
			hung := func(ctx context.Context, t *testing.T) (*api.Cache[string, int], *stuck, *later[int]) {
				rt := start(t)
				s := newStuck(t)
				cache := newCache(t, rt, s.load, options{})
				return cache, s, begin(func() (int, error) { return ask(ctx, cache, s) })
			}
			bubble(t, "of "+how+" gives way to the first caller after "+name, func(t *testing.T) {
				cache, s, before := hung(ctx, t)
				began := time.Now()
				must(invalidate(cache))
				equal(t, "later caller", must(ask(ctx, cache, s)), 2)
				equal(t, "earlier caller", must(before.result()), 2)
				equal(t, "wait", time.Since(began), 0)
				isErr(t, s.ctx.Err(), context.Canceled)
				equal(t, "abandoned", cache.Stats().Abandoned, 1)
				s.release <- struct{}{}
				pass(0)
				equal(t, "value after the old load", must(cache.Get(ctx, "k")), 2)
				equal(t, "abandoned after the old load", cache.Stats().Abandoned, 0)
			})
			bubble(t, "of "+how+" starts again a second after "+name, func(t *testing.T) {
				cache, s, before := hung(ctx, t)
				began := time.Now()
				must(invalidate(cache))
				equal(t, "earlier caller", must(before.result()), 2)
				equal(t, "wait", time.Since(began), time.Second)
				isErr(t, s.ctx.Err(), context.Canceled)
			})
			bubble(t, "of "+how+" that no one waits for ends at "+name, func(t *testing.T) {
				leaving, leave := context.WithCancel(ctx)
				cache, s, _ := hung(leaving, t)
				leave()
				pass(0)
				must(invalidate(cache))
				pass(0)
				isErr(t, s.ctx.Err(), context.Canceled)
				equal(t, "loads", cache.Stats().Loads, 1)
			})
		}
		bubble(t, "is not made of a loader that calls "+name, func(t *testing.T) {
			var cache *api.Cache[string, int]
			cache = newCache(t, start(t), func(ctx context.Context, key string) (int, error) {
				if name == "Clear" {
					must(cache.Clear(ctx))
				} else {
					must(cache.Invalidate(ctx, key))
				}
				time.Sleep(time.Minute)
				return 1, ctx.Err()
			}, options{})
			equal(t, "value", must(cache.Get(ctx, "k")), 1)
			equal(t, "loads", cache.Stats().Loads, 1)
		})
	}
	bubble(t, "gives way to a message", func(t *testing.T) {
		system := hostSystem(t)
		rt := startWith(t, api.Config{System: system})
		memo := must(api.Memoize(rt, "memo", newStuck(t).load, options{}))
		system.Root.Send(memo.PID(), &messages.Get{Key: "k"})
		pass(0)
		system.Root.Send(memo.PID(), &messages.Invalidate{Key: "k"})
		equal(t, "value", ask[messages.Value](system, memo.PID(), &messages.Get{Key: "k"}).Value, 2)
	})
}

func TestAKeyThatIsInvalidatedFasterThanItLoadsStillAnswers(t *testing.T) {
	bubble(t, "after three restarts", func(t *testing.T) {
		ctx, gate := context.Background(), make(gated)
		cache := newCache(t, start(t), gate.load, options{})
		first := getting(ctx, cache, "k")
		for range 10 {
			must(cache.Invalidate(ctx, "k"))
			getting(ctx, cache, "k")
		}
		equal(t, "loads", cache.Stats().Loads, 4)
		gate.give(1)
		equal(t, "first caller", must(first.result()), 1)
		equal(t, "callers who need a newer value", cache.Stats().Waiters, 7)
	})
}

func TestATagReachesTheKeysOfABatch(t *testing.T) {
	bubble(t, "and spares the others", func(t *testing.T) {
		ctx := context.Background()
		cache := newCache(t, start(t), nil, options{PerEntry: tagByKey})
		many := gettingMany(ctx, cache, []string{"a", "b"}, ones(new(atomic.Int64), nil))
		must(cache.InvalidateTag(ctx, "a"))
		equal(t, "values", len(must(many.result())), 2)
		equal(t, "kept", collect(cache.Entries(ctx))[0].Key, "b")
		equal(t, "entries", cache.Stats().Entries, 1)
	})
}

func TestALoaderThatOutlivesAClearAnswersNoLaterCaller(t *testing.T) {
	bubble(t, "also when the log of invalidations has been emptied", func(t *testing.T) {
		calls := counting()
		cache := newCache(t, start(t), func(ctx context.Context, key string) (int, error) {
			call := must(calls(ctx, key))
			time.Sleep(map[int]time.Duration{1: 5 * time.Second, 3: time.Second}[call])
			return call, nil
		}, options{MaxAge: time.Second})
		early := getting(t.Context(), cache, "k")
		must(cache.Clear(t.Context()))
		equal(t, "the restarted value", must(early.result()), 2)
		pass(3500 * time.Millisecond)
		must(cache.InvalidateTag(t.Context(), "unrelated"))
		equal(t, "a later value", must(cache.Get(t.Context(), "k")), 3)
	})
}

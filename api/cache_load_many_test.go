package api_test

import (
	"context"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
)

// doubler is a LoadMany that notes the size of each batch. It does not find negative keys.
type doubler struct {
	mu      sync.Mutex
	sizes   []int
	latency time.Duration
	fail    func(call int) error
}

func (d *doubler) load(_ context.Context, keys []int) (map[int]int, error) {
	d.mu.Lock()
	d.sizes = append(d.sizes, len(keys))
	call := len(d.sizes)
	d.mu.Unlock()
	if time.Sleep(d.latency); d.fail != nil && d.fail(call) != nil {
		return nil, d.fail(call)
	}
	slices.Reverse(keys)
	values := map[int]int{}
	for _, key := range keys {
		if key >= 0 {
			values[key] = 2 * key
		}
	}
	return values, nil
}

func (d *doubler) want(t *testing.T, sizes ...int) {
	t.Helper()
	pass(time.Second)
	d.mu.Lock()
	defer d.mu.Unlock()
	if slices.Sort(d.sizes); !slices.Equal(d.sizes, sizes) {
		t.Errorf("batches of %v, want %v", d.sizes, sizes)
	}
	d.sizes = nil
}

func wantDouble(t *testing.T, cache *api.Cache[int, int], key int) {
	if value, err := cache.Get(t.Context(), key); err != nil || value != 2*key {
		t.Errorf("Get(%d) = %d, %v", key, value, err)
	}
}

func TestLoadMany(t *testing.T) {
	bubble(t, "gathers gets and refreshes, each key once", func(t *testing.T) {
		d := &doubler{latency: time.Millisecond}
		cache := newCache(t, start(t), nil, numberOptions{LoadMany: d.load, RefreshAfter: time.Minute})
		for range 2 {
			together(1000, func(i int) { wantDouble(t, cache, i%250) })
			d.want(t, 50, 100, 100)
			pass(time.Minute)
		}
		equal(t, "refreshes", cache.Stats().Refreshes, 250)
	})
	bubble(t, "waits for BatchWait, unless the batch is full", func(t *testing.T) {
		cache := newCache(t, start(t), nil, numberOptions{LoadMany: (&doubler{}).load, BatchSize: 2, BatchWait: time.Second})
		began := time.Now()
		together(2, func(key int) { wantDouble(t, cache, key) })
		equal(t, "the wait", time.Since(began), 0)
		isErr(t, errOf(cache.Get(t.Context(), -1)), api.ErrNotFound)
		equal(t, "the wait", time.Since(began), time.Second)
	})
	bubble(t, "fills a batch that waits for a slot", func(t *testing.T) {
		d := &doubler{latency: time.Minute}
		cache := newCache(t, start(t), nil, numberOptions{LoadMany: d.load, MaxLoads: 1})
		together(10, func(key int) {
			time.Sleep(time.Duration(key) * time.Second)
			wantDouble(t, cache, key)
		})
		d.want(t, 1, 9)
	})
	bubble(t, "leaves out a queued key whose caller has gone", func(t *testing.T) {
		d := &doubler{latency: time.Minute}
		cache := newCache(t, start(t), nil, numberOptions{LoadMany: d.load, MaxLoads: 1, BatchSize: 3})
		together(3, func(key int) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			_, _ = cache.Get(ctx, key)
		})
		together(3, func(i int) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second+time.Duration(i)*time.Hour)
			defer cancel()
			_, _ = cache.Get(ctx, 10+i)
		})
		d.want(t, 2, 3)
	})
	for name, fail := range map[string]func() error{"fails": func() error { return api.ErrNotFound }, "panics": func() error { return errOf(panics()) }} {
		bubble(t, "takes over as a batch when one "+name, func(t *testing.T) {
			d := &doubler{latency: time.Millisecond, fail: func(call int) error {
				if call == 1 {
					return fail()
				}
				return nil
			}}
			cache := newCache(t, start(t), nil, numberOptions{LoadMany: d.load})
			together(20, func(i int) { _, _ = cache.Get(t.Context(), i%10) })
			d.want(t, 10, 10)
			equal(t, "failures", cache.Stats().LoadFailures, 10)
			equal(t, "entries", cache.Stats().Entries, 10)
		})
	}
	bubble(t, "times out, and counts once for the breaker", func(t *testing.T) {
		d := &doubler{latency: time.Minute}
		cache := newCache(t, start(t), nil, numberOptions{LoadMany: d.load, LoadTimeout: time.Second, BreakAfter: 2})
		for _, open := range []bool{false, true} {
			together(10, func(key int) { isErr(t, errOf(cache.Get(t.Context(), key)), api.ErrTimeout) })
			pass(0)
			equal(t, "open", cache.Stats().BreakerOpen, open)
		}
		pass(time.Hour)
		equal(t, "abandoned", cache.Stats().Abandoned, 0)
	})
	bubble(t, "keeps an invalidated key's result from later callers", func(t *testing.T) {
		d := &doubler{latency: 100 * time.Millisecond}
		cache := newCache(t, start(t), nil, numberOptions{LoadMany: d.load})
		early := begin(func() (int, error) { together(2, func(key int) { wantDouble(t, cache, key) }); return 0, nil })
		pass(50 * time.Millisecond)
		must(cache.Invalidate(t.Context(), 1))
		wantDouble(t, cache, 1)
		must(early.result())
		d.want(t, 1, 2)
	})
	bubble(t, "serves GetMany within BatchSize, and leaves a call's own function alone", func(t *testing.T) {
		d := &doubler{}
		cache := newCache(t, start(t), nil, numberOptions{LoadMany: d.load, BatchSize: 2})
		equal(t, "values", len(must(cache.GetMany(t.Context(), []int{1, 2, 3, -4, 5}, nil))), 4)
		equal(t, "the value", must(cache.GetOrCompute(t.Context(), 9, returning(1, nil))), 1)
		d.want(t, 1, 2, 2)
	})
	bubble(t, "finds a key that needs itself", func(t *testing.T) {
		var cache *api.Cache[int, int]
		cache = newCache(t, start(t), nil, numberOptions{MaxLoads: 1, LoadMany: func(ctx context.Context, keys []int) ([]int, error) {
			value, err := cache.Get(ctx, 1-keys[0])
			return []int{value}, err
		}})
		isErr(t, errOf(cache.Get(t.Context(), 0)), api.ErrCycle)
	})
	bubble(t, "sees no cycle where a key needs its neighbour in the batch", func(t *testing.T) {
		var cache *api.Cache[int, int]
		cache = newCache(t, start(t), nil, numberOptions{LoadMany: func(ctx context.Context, keys []int) (values []int, err error) {
			for _, key := range keys {
				value := -2
				if key > 0 {
					if value, err = cache.Get(ctx, key-1); err != nil {
						return nil, err
					}
				}
				values = append(values, value+2)
			}
			return values, nil
		}})
		together(4, func(key int) { wantDouble(t, cache, key) })
	})
	bubble(t, "does not delay Close", func(t *testing.T) {
		rt := start(t)
		cache := newCache(t, rt, nil, numberOptions{LoadMany: (&doubler{}).load, BatchWait: time.Minute})
		call := begin(func() (int, error) { return cache.Get(t.Context(), 1) })
		isErr(t, rt.Close(ended()), context.Canceled)
		isErr(t, errOf(call.result()), api.ErrClosed)
	})
}

func TestLoadManyInAMemo(t *testing.T) {
	bubble(t, "with a map", func(t *testing.T) {
		d := &doubler{}
		memo := must(api.Memoize(start(t), "memo", nil, numberOptions{LoadMany: d.load}))
		together(5, func(n int) { equal(t, "the value", must(memo.Call(t.Context(), n)), 2*n) })
		d.want(t, 5)
	})
	bubble(t, "with a slice, for arguments that are no map keys", func(t *testing.T) {
		calls := 0
		memo := must(api.Memoize(start(t), "memo", nil, api.CacheOptions[[]int, any]{LoadMany: func(_ context.Context, lists [][]int) (lengths []any, _ error) {
			calls++
			for _, list := range lists {
				if len(list) < 5 {
					lengths = append(lengths, len(list))
				} else if len(list) == 5 {
					lengths = append(lengths, nil)
				}
			}
			return lengths, nil
		}}))
		together(5, func(n int) { equal(t, "the value", must(memo.Call(t.Context(), make([]int, n))), any(n)) })
		equal(t, "calls", calls, 1)
		equal(t, "a nil value", must(memo.Call(t.Context(), make([]int, 5))), nil)
		isErr(t, errOf(memo.Call(t.Context(), make([]int, 6))), api.ErrInvalid)
	})
}

func TestProtectionOptionsAreChecked(t *testing.T) {
	var none func(context.Context, []int) (map[int]int, error)
	for want, o := range map[string]numberOptions{
		"MaxLoads": {MaxLoads: -1}, "StaleFor": {StaleFor: -1}, "ErrorBackoff": {ErrorBackoff: -1}, "BreakAfter": {BreakAfter: -1},
		"SoftTimeout needs StaleFor": {SoftTimeout: 1}, "Jitter": {Jitter: 1.5}, "need LoadMany": {BatchSize: 5}, "needs a Store": {MaxStoreBytes: 1},
		"less than LoadTimeout": {LoadMany: (&doubler{}).load, BatchWait: time.Hour},
		"LoadMany is nil":       {LoadMany: none},
		"(map[int]int, error)":  {LoadMany: (&service{}).load},
		"wrong type, string":    {LoadMany: "load"},
	} {
		err := errOf(api.NewCache(start(t), "cache", nil, o))
		if isErr(t, err, api.ErrInvalid); !strings.Contains(err.Error(), want) {
			t.Errorf("%q does not say %q", err, want)
		}
	}
}

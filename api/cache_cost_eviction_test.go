package api_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/filter"
)

// newSlowEveryTenth returns a cache in which one key in ten takes a second to load, and the rest 1 ms.
func newSlowEveryTenth(t *testing.T, options limitedOptions) *limitedCache {
	return newCache(t, start(t), func(_ context.Context, key int) (int, error) {
		if key%10 == 0 {
			time.Sleep(time.Second)
		} else {
			time.Sleep(time.Millisecond)
		}
		return key, nil
	}, options)
}

func TestCostAwareKeepsWhatIsSlowOrPriced(t *testing.T) {
	type wrapper struct{ filter.Policy }
	priced := func(key, _ int) api.EntryOptions { return api.EntryOptions{Cost: float64(1 + 99*(key%10/9))} }
	for name, c := range map[string]struct {
		options limitedOptions
		dear    int
	}{
		"by load time": {limitedOptions{Strategy: filter.CostAware()}, 0},
		"by price":     {limitedOptions{Strategy: filter.CostAware(), PerEntry: priced}, 9},
		"wrapped":      {limitedOptions{Strategy: func(c filter.Capacity) filter.Policy { return wrapper{filter.CostAware()(c)} }}, 0},
	} {
		bubble(t, name, func(t *testing.T) {
			c.options.MaxEntries = 40
			cache := newSlowEveryTenth(t, c.options)
			for range 4 {
				limitRead(t, cache, 0, 300, 1)
			}
			equal(t, "entries", limitSettle(t, cache).Entries, 40)
			for key := c.dear; key < 300; key += 10 {
				if !limitHolds(cache, key) {
					t.Errorf("key %d is not held", key)
				}
			}
		})
	}
}

// costRecorder notes each entry's cost as it is inserted, and crashes once when armed.
type costRecorder struct {
	filter.Policy
	costs *sync.Map
	armed *atomic.Bool
}

func (p costRecorder) Inserted(entry *filter.Entry) {
	if p.armed.Swap(false) {
		p.costs.Clear()
		panic("kaboom")
	}
	p.costs.Store(entry.Key(), entry.Cost())
	p.Policy.Inserted(entry)
}

func TestEntryCostOutlivesASetAndARestart(t *testing.T) {
	bubble(t, "in a wrapper", func(t *testing.T) {
		const priced, set, loaded, replaced, last = 1, 2, 3, 10, 4
		var costs sync.Map
		var armed atomic.Bool
		cache := newSlowEveryTenth(t, limitedOptions{
			MaxEntries: 10,
			Strategy:   func(c filter.Capacity) filter.Policy { return costRecorder{filter.CostAware()(c), &costs, &armed} },
			PerEntry:   func(key, _ int) api.EntryOptions { return api.EntryOptions{Cost: map[int]float64{priced: 19.99}[key]} },
		})
		check := func(when string) {
			limitSettle(t, cache)
			for key, want := range map[int]float64{priced: 19.99, set: 0, loaded: 0.001, replaced: 1} {
				if got, _ := costs.Load(key); got != want {
					t.Errorf("%s: key %d costs %v, want %v", when, key, got, want)
				}
			}
		}
		for _, key := range []int{priced, loaded, replaced} {
			limitRead(t, cache, key, key+1, 1)
		}
		isErr(t, cache.Set(t.Context(), set, set), nil)
		isErr(t, cache.Set(t.Context(), replaced, replaced), nil)
		check("at first")
		armed.Store(true)
		limitRead(t, cache, last, last+1, 1)
		check("after a restart")
		if got, _ := costs.Load(last); got != 0.001 {
			t.Errorf("the entry that it crashed on costs %v", got)
		}
	})
}

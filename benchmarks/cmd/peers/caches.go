package main

import (
	"context"
	"time"

	"github.com/dgraph-io/ristretto/v2"
	"github.com/maypok86/otter/v2"
	"github.com/puzpuzpuz/xsync/v4"
	"golang.org/x/sync/singleflight"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/benchmarks/internal/bench"
)

// maxAge turns expiry on, and lets nothing expire.
const maxAge = time.Hour

type loader = func(context.Context, string) (int, error)

// cache is a loading cache under test.
type cache struct {
	get func(key string) int
	// settle returns once background work is done.
	settle, close func()
}

// maker makes one kind of cache. A capacity of zero is no limit.
type maker struct {
	name string
	make func(capacity int, load loader) cache
}

var (
	ours            = maker{"keyactor", newKeyactor}
	theOtter        = maker{"otter", newOtter}
	theRistretto    = maker{"ristretto", newRistretto}
	bareMap         = maker{"bare map", newSingleflight}
	clockedMap      = maker{"bare map and clock", newClockedMap}
	singleflightMap = maker{"map with singleflight", newSingleflight}
)

// each measures every maker in the same way.
func each(measure func(maker) float64, makers ...maker) (contenders []contender) {
	for _, m := range makers {
		contenders = append(contenders, contender{m.name, func() float64 { return measure(m) }})
	}
	return contenders
}

func newKeyactor(capacity int, load loader) cache {
	ctx := context.Background()
	runtime := bench.Must(api.Start(api.Config{}))
	c := bench.Must(api.NewCache(runtime, "peers", load, api.CacheOptions[string, int]{MaxAge: maxAge, MaxEntries: capacity}))
	return cache{
		get:    func(key string) int { return bench.Must(c.Get(ctx, key)) },
		settle: func() { bench.Check(c.Maintain(ctx)) },
		close:  func() { bench.Check(runtime.Close(ctx)) },
	}
}

// newOtter leaves statistics off, which is otter's default. Keyactor always counts.
func newOtter(capacity int, load loader) cache {
	ctx := context.Background()
	c := bench.Must(otter.New(&otter.Options[string, int]{MaximumSize: capacity, ExpiryCalculator: otter.ExpiryWriting[string, int](maxAge)}))
	var loader otter.Loader[string, int] = otter.LoaderFunc[string, int](load)
	return cache{
		get:    func(key string) int { return bench.Must(c.Get(ctx, key, loader)) },
		settle: c.CleanUp,
		close:  func() { c.StopAllGoroutines() },
	}
}

// newRistretto uses the values that ristretto's documentation advises.
func newRistretto(capacity int, load loader) cache {
	c := bench.Must(ristretto.NewCache(&ristretto.Config[string, int]{
		NumCounters: 10 * int64(capacity), MaxCost: int64(capacity), BufferItems: 64, IgnoreInternalCost: true,
	}))
	get := func(key string) int {
		value, found := c.Get(key)
		if !found {
			value = bench.Must(load(context.Background(), key))
			c.SetWithTTL(key, value, 1, maxAge)
		}
		return value
	}
	return cache{get: get, settle: c.Wait, close: c.Close}
}

// newSingleflight has neither a limit nor expiry. Its hits are those of a bare concurrent map.
func newSingleflight(_ int, load loader) cache {
	values := xsync.NewMap[string, int]()
	var flights singleflight.Group
	miss := func(key string) int {
		value, err, _ := flights.Do(key, func() (any, error) {
			value, found := values.Load(key)
			if !found {
				value = bench.Must(load(context.Background(), key))
				values.Store(key, value)
			}
			return value, nil
		})
		return bench.Must(value, err).(int)
	}
	get := func(key string) int {
		if value, found := values.Load(key); found {
			return value
		}
		return miss(key)
	}
	return cache{get: get, settle: func() {}, close: func() {}}
}

// newClockedMap is the bound for a cache that never serves an expired value.
func newClockedMap(capacity int, load loader) cache {
	c, made := newSingleflight(capacity, load), time.Now()
	get := c.get
	c.get = func(key string) int {
		if time.Since(made) >= maxAge {
			return 0
		}
		return get(key)
	}
	return c
}

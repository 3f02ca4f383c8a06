package api_test

import (
	"context"
	"runtime"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.opentelemetry.io/otel/metric/noop"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

// fillRegistry gives each of the registry's 32,768 maps the memory that it takes on first use and keeps.
func fillRegistry(system *actor.ActorSystem) {
	for _, bucket := range system.ProcessRegistry.LocalPIDs.LocalPIDs {
		for i := range 128 {
			bucket.Set(strconv.Itoa(i), nil)
			bucket.Remove(strconv.Itoa(i))
		}
	}
}

func TestKeyChurnLeavesNoMemoryInAHostWithMetrics(t *testing.T) {
	// The number of spare actors follows the processors.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	synctest.Test(t, func(t *testing.T) {
		system := hostSystem(t, actor.WithMetricProviders(noop.NewMeterProvider()))
		fillRegistry(system)
		// A bubble keeps a stopped timer until its time, so LoadTimeout must pass too.
		cache := newCache(t, startWith(t, api.Config{System: system}), func(context.Context, int) (int, error) {
			time.Sleep(time.Second)
			return 1, nil
		}, api.CacheOptions[int, int]{MaxAge: time.Second, LoadTimeout: 2 * time.Second})
		// So many keys are awake at once that most need a new actor.
		const keys, bursts = 2000, 4
		next := 0
		heapAfterBursts := func(bursts int) int64 {
			for range bursts {
				for range keys {
					next++
					system.Root.Send(cache.PID(), &messages.Get{Key: next})
				}
				pass(time.Minute)
			}
			var stats runtime.MemStats
			runtime.GC()
			runtime.GC()
			runtime.ReadMemStats(&stats)
			return int64(stats.HeapAlloc)
		}
		before, ids := heapAfterBursts(2), system.ProcessRegistry.SequenceID
		grown, spawns := heapAfterBursts(bursts)-before, int64(system.ProcessRegistry.SequenceID-ids)
		// A spawn that Proto.Actor meters leaves 330 bytes, and its actor.
		if spawns < bursts*keys/2 || grown > 150*spawns {
			t.Errorf("%d spawns left %d bytes", spawns, grown)
		}
	})
}

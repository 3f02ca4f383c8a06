package actors

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
)

// Every unit that is deposited is handed to OnExpire once, whoever leaves, fails or expires meanwhile.
func TestImpatientCallersAndExpiryLoseNothing(t *testing.T) {
	const callers, each, keys = 8, 400, 3
	var running [keys]atomic.Int32
	var expired atomic.Int64
	alone := func(key int) func() {
		if running[key].Add(1) != 1 {
			t.Errorf("key %d has two turns at once", key)
		}
		return func() { running[key].Add(-1) }
	}
	counters := must(api.NewActors(start(t, "").Runtime, "counters", func(_ context.Context, turn *api.Turn[int, []int], n int) (int, error) {
		defer alone(turn.Key)()
		if turn.State = append(turn.State, n); rand.N(5) == 0 {
			return 0, errRefused
		}
		return n, nil
	}, api.ActorOptions[int, []int]{MaxIdle: 100 * time.Microsecond, MaxMailbox: 4, OnExpire: func(_ context.Context, key int, state []int) error {
		defer alone(key)()
		expired.Add(int64(len(state)))
		return nil
	}}))
	var all sync.WaitGroup
	for caller := range callers {
		all.Go(func() {
			for n := caller * each; n < (caller+1)*each; {
				ctx, cancel := context.WithCancel(t.Context())
				if rand.N(2) == 0 {
					go cancel()
				}
				reply, err := counters.AskOnce(ctx, n%keys, fmt.Sprint(n), n)
				switch cancel(); {
				case err == nil && reply == n:
					n++
				case errors.Is(err, api.ErrOverloaded):
					time.Sleep(time.Millisecond)
				case !errors.Is(err, errRefused) && !errors.Is(err, context.Canceled):
					t.Errorf("asking %d gave %d, %v", n, reply, err)
					return
				}
			}
		})
	}
	all.Wait()
	eventually(t, "all has expired", func() bool { return expired.Load() >= callers*each && counters.Stats().AwakeActors == 0 })
	equal(t, "expired units, and pending messages", [2]int64{expired.Load(), counters.Stats().Pending}, [2]int64{callers * each, 0})
}

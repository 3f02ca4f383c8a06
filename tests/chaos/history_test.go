package chaos

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/asynkron/protoactor-go/actor"
)

var seeds = flag.Int("seeds", 4, "how many histories each test checks")

const (
	clients        = 5
	stepsPerClient = 120
	historyKeys    = 3
	// lifetime is a cache's MaxAge and a tracker's Retention.
	lifetime = 2 * time.Millisecond
)

// A history runs on synctest's clock, which moves only while everyone is blocked.
// Calls still race within an instant, and a model knows exactly what has expired.
type history[Step any] struct {
	order atomic.Int64
	mu    sync.Mutex
	byKey map[int][]porcupine.Operation
}

// stamp returns a place in the order of all calls and returns.
func (h *history[Step]) stamp() int64 { return h.order.Add(1) }

func (h *history[Step]) add(key int, call, done int64, step Step) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.byKey == nil {
		h.byKey = map[int][]porcupine.Operation{}
	}
	h.byKey[key] = append(h.byKey[key], porcupine.Operation{Call: call, Return: done, Input: step})
}

// check fails unless each key's steps have an order that the model accepts.
func check[State comparable, Step any](t *testing.T, h *history[Step], apply func(State, Step) (bool, State)) {
	t.Helper()
	model := porcupine.Model{
		Init: func() any { return *new(State) },
		Step: func(state, step, _ any) (bool, any) { return apply(state.(State), step.(Step)) },
	}
	if len(h.byKey) != historyKeys {
		t.Fatalf("the history has %d keys", len(h.byKey))
	}
	for _, key := range slices.Sorted(maps.Keys(h.byKey)) {
		if steps := h.byKey[key]; !porcupine.CheckOperations(model, steps) {
			logImpasse(t, model, steps)
			t.Fatalf("the model accepts no order of key %d's steps", key)
		}
	}
}

// logImpasse shows the end of the longest order that the model accepts, and the steps that could come next.
func logImpasse(t *testing.T, model porcupine.Model, steps []porcupine.Operation) {
	_, info := porcupine.CheckOperationsVerbose(model, steps, 0)
	longest := slices.MaxFunc(info.PartialLinearizations()[0], func(a, b []int) int { return len(a) - len(b) })
	for _, i := range longest[max(0, len(longest)-10):] {
		t.Logf("accepted: %d-%d %+v", steps[i].Call, steps[i].Return, steps[i].Input)
	}
	shown := 0
	for i, step := range steps {
		if !slices.Contains(longest, i) && shown < clients {
			t.Logf("left: %d-%d %+v", step.Call, step.Return, step.Input)
			shown++
		}
	}
}

// coverage counts the things without which a history would prove little.
type coverage map[string]int64

func eachSeed(t *testing.T, test func(t *testing.T, seed uint64) coverage) {
	total := coverage{}
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				for what, count := range test(t, seed) {
					total[what] += count
				}
			})
		})
	}
	for what, count := range total {
		if count == 0 {
			t.Errorf("no history has %s", what)
		}
	}
}

// play runs the clients, and crashes key actors and supervisors meanwhile. It
// spares each actor often enough for none to be given up.
func play(t *testing.T, system *actor.ActorSystem, seed uint64, step func(client int, random *rand.Rand)) {
	var mu sync.Mutex
	crashes := map[string]int{}
	crashSome := func(random *rand.Rand) {
		mu.Lock()
		defer mu.Unlock()
		for _, pid := range actorsOf(system, "key", "supervisor") {
			if crashes[pid.Id] < 3 && random.IntN(2) == 0 {
				crashes[pid.Id]++
				crash(system, pid)
			}
		}
	}
	var running sync.WaitGroup
	for client := range clients {
		running.Go(func() {
			random := rand.New(rand.NewPCG(seed, uint64(client)))
			for range stepsPerClient {
				dawdle(random.IntN(6))
				if random.IntN(40) == 0 {
					crashSome(random)
				}
				step(client, random)
			}
		})
	}
	running.Wait()
	if len(crashes) == 0 {
		t.Error("no actor was crashed")
	}
}

// dawdle lets time pass, or lets others run, or does neither.
func dawdle(how int) {
	switch how {
	case 0:
		time.Sleep(time.Millisecond)
	case 1, 2:
		runtime.Gosched()
	}
}

// now returns the time since the bubble began, as exactly as a store keeps it.
func now() time.Duration {
	return time.Since(time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)).Truncate(time.Microsecond)
}

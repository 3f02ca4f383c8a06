package main

import (
	"io"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func randomKeys(seed uint64, accesses, distinct int) []string {
	random := rand.New(rand.NewPCG(seed, 0))
	keys := make([]string, accesses)
	for i := range keys {
		keys[i] = strconv.Itoa(random.IntN(distinct))
	}
	return keys
}

// mostHits tries every choice of what to keep.
func mostHits(keys, cached []string, capacity int) int {
	if len(keys) == 0 {
		return 0
	}
	if slices.Contains(cached, keys[0]) {
		return 1 + mostHits(keys[1:], cached, capacity)
	}
	cached = append(slices.Clone(cached), keys[0])
	if len(cached) <= capacity {
		return mostHits(keys[1:], cached, capacity)
	}
	best := 0
	for i := range cached {
		best = max(best, mostHits(keys[1:], slices.Delete(slices.Clone(cached), i, i+1), capacity))
	}
	return best
}

func TestOptimalMatchesExhaustiveSearch(t *testing.T) {
	for seed := range uint64(60) {
		keys, capacity := randomKeys(seed, 12, 5), 1+int(seed%3)
		r := replay{keys: keys, capacity: capacity, cost: hitRatios(nil).cost}
		_ = replayOptimal(&r)
		if got, want := len(keys)-r.misses, mostHits(keys, nil, capacity); got != want {
			t.Errorf("%v at capacity %d: %d hits, want %d", keys, capacity, got, want)
		}
	}
}

func TestLRUStrategyMatchesPlainLRU(t *testing.T) {
	contenders := allContenders(true)
	rows, err := hitRatios(contenders).rows(workload{"random", randomKeys(1, 3000, 100), []int{40}})
	if err != nil {
		t.Fatal(err)
	}
	ratios := map[string]float64{}
	for i, c := range contenders {
		ratios[c.name] = rows[0].ratios[i]
	}
	// Reads within one tick of the clock may be ordered either way.
	if difference := ratios["LRU"] - ratios["plain-LRU"]; difference < -1 || difference > 1 {
		t.Errorf("hit ratios: %v", ratios)
	}
	for name, ratio := range ratios {
		if ratio < 10 || ratio > ratios["optimal"] {
			t.Errorf("%s has %.1f, and the optimum is %.1f", name, ratio, ratios["optimal"])
		}
	}
}

func TestReportAveragesTheTracesOnly(t *testing.T) {
	var out strings.Builder
	traces := []workload{{"a\tb", strings.Fields("x x x x"), []int{9}}, {"c", strings.Fields("x y z x"), []int{9}}}
	if err := report(&out, hitRatios(allContenders(false)), traces, workload{"loop", strings.Fields("x y"), []int{1}}); err != nil {
		t.Fatal(err)
	}
	var got []string
	for line := range strings.Lines(out.String()) {
		cells := strings.Fields(line)
		got = append(got, cells[0]+" "+cells[len(cells)-1])
	}
	if want := []string{"trace optimal", `a\tb 75.0`, "c 25.0", "mean 50.0", "loop 0.0"}; !slices.Equal(got, want) {
		t.Errorf("got:\n%s", out.String())
	}
}

func TestBadArgumentsAreNamed(t *testing.T) {
	for args, want := range map[string]string{
		"-capacities 5,x": `"x"`, "-capacities 0": `"0"`, "absent.txt": "absent.txt", "-shared nowhere": "web07",
		"-columns otter,best": `"best"`, "-costs steep": `"steep"`, "-costs tenth -columns LRU": "otter",
	} {
		if err := run(strings.Fields(args), io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", args, err)
		}
	}
}

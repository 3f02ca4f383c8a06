package trace

import (
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
)

func TestSyntheticTracesFollowTheirSeed(t *testing.T) {
	first := Synthetic(1, 500)
	if !reflect.DeepEqual(first, Synthetic(1, 500)) || reflect.DeepEqual(first, Synthetic(2, 500)) {
		t.Error("the seed alone must decide the traces")
	}
}

func TestPatternsHaveTheirShapes(t *testing.T) {
	for want, keyAt := range map[string]pattern{
		"0 1 2 0 1 2 0 1":             loop(3),
		"0 1 2 2 1 0 0 1":             thereAndBack(3),
		"0 2 1 3 0 2 5 7":             alternating(2, loop(2), scan),
		"0 1 0 1 0 1 1000000 1000001": shifting(6, loop(2)),
	} {
		if got := strings.Join(generate("", 8, keyAt).Keys, " "); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestZipfFollowsItsSkew(t *testing.T) {
	keyAt := zipf(rand.New(rand.NewPCG(1, 0)), 4, 0.5)
	var counts [4]float64
	for i := range 20_000 {
		counts[keyAt(i)]++
	}
	if ratio := counts[0] / counts[3]; ratio < 1.9 || ratio > 2.1 {
		t.Errorf("the first key is %.2f times as frequent as the fourth, want 2", ratio)
	}
}

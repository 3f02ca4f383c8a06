//go:build !race

// The race detector makes sync.Pool drop what it is given.

package codec

import (
	"testing"
	"time"
)

func TestPlainKeysAllocateNothing(t *testing.T) {
	type query struct {
		Text  string
		page  int
		Score float64
		Tags  []string
		After *time.Time
		Since time.Time
		ID    [16]byte
	}
	arg := query{Text: "shoes", page: 3, Score: 0.1, Tags: []string{"a", "b"}, After: new(time.Now()), Since: time.Now().UTC()}
	queries, numbers := must(NewKeys[query]()), must(NewKeys[int]())
	if n := testing.AllocsPerRun(100, func() {
		var buf [256]byte
		must(queries.Append(buf[:0], arg))
		must(numbers.Append(buf[:0], 1<<20))
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

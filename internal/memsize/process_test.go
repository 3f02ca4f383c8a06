package memsize_test

import (
	"math"
	"runtime/debug"
	"testing"

	"github.com/keyactor/keyactor/internal/memsize"
)

func TestGosLimitComesBeforeTheMachines(t *testing.T) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(math.MaxInt64))
	machine := memsize.Available()
	if machine < memsize.Heap() || machine == math.MaxInt64 {
		t.Fatalf("%d bytes are available", machine)
	}
	debug.SetMemoryLimit(2 * machine)
	if got := memsize.Available(); got != 2*machine {
		t.Errorf("%d bytes are available under a limit of %d", got, 2*machine)
	}
}

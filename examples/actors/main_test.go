package main

import (
	"io"
	"testing"
	"testing/synctest"
)

func Example() {
	main()
	// Output:
	// first try: order-1 completed, charges: 1
	// first try: order-2 halted (the receipt printer jammed), then completed, charges: 1
	// first try: order-3 completed, charges: 1
	// first try: order-4 halted (the bank did not answer), then completed, charges: 1
	// retry: order-1 completed, charges: 1
	// retry: order-2 completed, charges: 1
	// retry: order-3 completed, charges: 1
	// retry: order-4 completed, charges: 1
}

// On synctest's clock the watcher always acts before a charge ends, which is the worst case.
func TestEachOrderIsChargedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		system := newSystem()
		defer system.Shutdown()
		for i := range 100 {
			bank := &bank{charges: map[string]int{}}
			if err := run(system, bank, io.Discard); err != nil {
				t.Fatalf("run %d: %v", i, err)
			}
			synctest.Wait()
			for _, order := range orders {
				if charges := bank.chargesOf(order); charges != 1 {
					t.Fatalf("run %d: %s was charged %d times", i, order, charges)
				}
			}
		}
	})
}

package main

import (
	"context"
	"log"
	"os"
)

func Example() {
	if err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
	// Output:
	// A herd asks for one cold key
	//   callers served: 10000, computations: 1
	// A computation crashes
	//   the first caller got "keyactor: crashed: division by zero"
	//   the waiter took over and got "412 orders"
	// Three users read different pages
	//   user 1: [apple cherry] of 7, more: true
	//   user 2: [date fig] of 7, more: true
	//   user 3: [pear plum] of 7, more: false
	//   queries: 1
	// A payment is sent twice
	//   attempt 1: receipt-1, replayed: false, charges: 1
	//   attempt 2: receipt-1, replayed: true, charges: 1
	// A payment gets no answer
	//   attempt 1: "keyactor: request halted: the bank timed out", transfers: 1
	//   attempt 2: "keyactor: request halted: the bank timed out", transfers: 1
	//   payout-7 was halted, and is resolved
	//   attempt 3: confirmed by the bank, replayed: true, transfers: 1
	// A checkout is interrupted, and resumes
	//   attempt 1: halted: true, charges: 1, receipts: 0
	//   attempt 2: receipt for charge-1, charges: 1, receipts: 1
}

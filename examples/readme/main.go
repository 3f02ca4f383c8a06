// Readme is the program on the README's first screen.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/keyactor/keyactor/api"
)

func main() {
	ctx := context.Background()
	rt, err := api.Start(api.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer rt.Close(ctx)

	orders, err := api.NewTracker(rt, "orders", api.TrackerOptions[string]{Resumable: true})
	if err != nil {
		log.Fatal(err)
	}
	charge := func(context.Context) (string, error) {
		fmt.Println("charging the card") // Printed once.
		return "receipt-1", nil
	}
	for try := range 3 {
		outcome, err := orders.Do(ctx, "order-1", "20 EUR", func(ctx context.Context) (string, error) {
			receipt, err := api.Step(ctx, "charge", charge, api.StepOptions[string]{})
			if try == 0 {
				panic("a crash after the charge")
			}
			return receipt, err
		})
		fmt.Printf("%q %t %v\n", outcome.Value, outcome.Replayed, err)
	}
}

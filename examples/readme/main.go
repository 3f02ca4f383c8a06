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

	payments, err := api.NewTracker(rt, "payments", api.TrackerOptions[string]{})
	if err != nil {
		log.Fatal(err)
	}
	for range 2 {
		outcome, err := payments.Do(ctx, "order-1", "20 EUR", func(context.Context) (string, error) {
			fmt.Println("charging the card") // Printed once.
			return "receipt-1", nil
		})
		fmt.Println(outcome.Value, outcome.Replayed, err)
	}
}

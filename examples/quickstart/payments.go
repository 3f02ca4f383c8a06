package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/keyactor/keyactor/api"
)

func replay(ctx context.Context, rt *api.Runtime, out io.Writer) error {
	payments, err := api.NewTracker(rt, "payments", api.TrackerOptions[string]{})
	if err != nil {
		return err
	}
	charges := 0
	charge := func(context.Context) (string, error) {
		charges++
		return fmt.Sprint("receipt-", charges), nil
	}
	for attempt := range 2 {
		outcome, err := payments.Do(ctx, "order-1", "20 EUR", charge)
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "  attempt %d: %s, replayed: %t, charges: %d\n", attempt+1, outcome.Value, outcome.Replayed, charges)
	}
	return nil
}

func halt(ctx context.Context, rt *api.Runtime, out io.Writer) error {
	payouts, err := api.NewTracker(rt, "payouts", api.TrackerOptions[string]{})
	if err != nil {
		return err
	}
	transfers := 0
	transfer := func(context.Context) (string, error) {
		transfers++
		// The money may have moved. A plain error would be recorded as a failure.
		return "", api.Unknown(errors.New("the bank timed out"))
	}
	for attempt := range 2 {
		_, err := payouts.Do(ctx, "payout-7", "90 EUR", transfer)
		fmt.Fprintf(out, "  attempt %d: %q, transfers: %d\n", attempt+1, err, transfers)
	}
	for request, err := range payouts.Halted(ctx) {
		if err == nil {
			// Here someone asks the bank what happened.
			err = payouts.Resolve(ctx, request.ID, "confirmed by the bank")
		}
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "  %s was %s, and is resolved\n", request.ID, request.State)
	}
	outcome, err := payouts.Do(ctx, "payout-7", "90 EUR", transfer)
	fmt.Fprintf(out, "  attempt 3: %s, replayed: %t, transfers: %d\n", outcome.Value, outcome.Replayed, transfers)
	return err
}

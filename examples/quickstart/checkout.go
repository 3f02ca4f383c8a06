package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/keyactor/keyactor/api"
)

// bank makes each charge, and its answer is lost. It can be asked about a key.
type bank struct {
	charges int
	byKey   map[string]string
}

func (b *bank) charge(ctx context.Context) (string, error) {
	b.charges++
	b.byKey[api.StepKey(ctx)] = fmt.Sprint("charge-", b.charges)
	return "", errors.New("the connection dropped") // An error leaves a step in doubt.
}

func (b *bank) find(ctx context.Context) (charge string, happened bool, err error) {
	charge, happened = b.byKey[api.StepKey(ctx)]
	return charge, happened, nil
}

func resume(ctx context.Context, rt *api.Runtime, out io.Writer) error {
	checkouts, err := api.NewTracker(rt, "checkouts", api.TrackerOptions[string]{Resumable: true})
	if err != nil {
		return err
	}
	b, receipts := &bank{byKey: map[string]string{}}, 0
	checkout := func(ctx context.Context) (string, error) {
		charge, err := api.Step(ctx, "charge", b.charge, api.StepOptions[string]{Check: b.find, CheckAfter: time.Minute})
		if err != nil {
			return "", err
		}
		return api.Step(ctx, "receipt", func(context.Context) (string, error) {
			receipts++
			return "receipt for " + charge, nil
		}, api.StepOptions[string]{Repeatable: true})
	}
	_, err = checkouts.Do(ctx, "order-2", "35 EUR", checkout)
	fmt.Fprintf(out, "  attempt 1: halted: %t, charges: %d, receipts: %d\n", errors.Is(err, api.ErrHalted), b.charges, receipts)
	outcome, err := checkouts.Do(ctx, "order-2", "35 EUR", checkout)
	fmt.Fprintf(out, "  attempt 2: %s, charges: %d, receipts: %d\n", outcome.Value, b.charges, receipts)
	return err
}

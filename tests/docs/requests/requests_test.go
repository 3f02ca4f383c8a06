package requests

import (
	"context"
	"errors"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

type Receipt struct {
	Charge   string
	Declined bool
}

type provider struct {
	Charge                       func(ctx context.Context, key string, cents int) (Receipt, error)
	Find                         func(ctx context.Context, key string) (Receipt, error)
	ErrDeclined, ErrNoSuchCharge error
}

// use stands for the reader's code that goes on with a snippet's result.
func use[T any](_ T, err error) error { return err }

var _ = func(ctx context.Context, rt *api.Runtime, records store.Store, bank provider, orderID string, amount int) error {
	payments, err := api.NewTracker(rt, "payments", api.TrackerOptions[Receipt]{Store: records})
	if err != nil {
		return err
	}
	outcome, err := payments.Do(ctx, orderID, "20 EUR to shop 7", func(ctx context.Context) (Receipt, error) {
		receipt, err := bank.Charge(ctx, orderID, amount)
		if err != nil && !errors.Is(err, bank.ErrDeclined) {
			err = api.Unknown(err) // After a timeout, the bank may have charged.
		}
		return receipt, err
	})
	return use(outcome, err)
}

var _ = func(ctx context.Context, payments *api.Tracker[Receipt], bank provider, orderID, fingerprint string, amount int, answerWith func(api.Status[Receipt]) error) error {
	status, claim, err := payments.Track(ctx, orderID, fingerprint)
	if err != nil {
		return err
	}
	if claim == nil {
		return answerWith(status) // Someone else has it, or had it.
	}
	receipt, err := bank.Charge(ctx, orderID, amount)
	switch {
	case errors.Is(err, bank.ErrDeclined):
		return claim.Fail(ctx, err)
	case err != nil: // The bank may have charged.
		return claim.Halt(ctx, err.Error())
	}
	return claim.Complete(ctx, receipt)
}

var _ = func(ctx context.Context, payments *api.Tracker[Receipt], id string, receipt Receipt) (err error) {
	err = payments.Resolve(ctx, id, receipt)
	return err
}

var _ = func(ctx context.Context, payments *api.Tracker[Receipt], id string) (err error) {
	err = payments.Release(ctx, id)
	return err
}

var _ = func(ctx context.Context, payments *api.Tracker[Receipt], id, fingerprint string, charge func(context.Context) (Receipt, error)) error {
	outcome, err := payments.Do(api.WithDetails(ctx, `{"order": 7, "cents": 2000}`), id, fingerprint, charge)
	return use(outcome, err)
}

var _ = func(ctx context.Context, payments *api.Tracker[Receipt], bank provider, longestCall time.Duration) error {
	// A younger charge may still be on its way.
	page, err := payments.Find(ctx, api.FindOptions{Reason: "timed out", OlderThan: longestCall})
	if err != nil {
		return err
	}
	results, err := payments.ResolveAll(ctx, page.Requests, func(ctx context.Context, halted api.Status[Receipt]) (Receipt, error) {
		return bank.Find(ctx, halted.ID) // An error leaves the request halted.
	}, api.BulkOptions{})
	if err != nil {
		return err
	}
	var unpaid []api.Found[Receipt]
	for i, result := range results {
		if errors.Is(result.Err, bank.ErrNoSuchCharge) {
			unpaid = append(unpaid, page.Requests[i])
		}
	}
	results, err = payments.ReleaseAll(ctx, unpaid, api.BulkOptions{})
	return use(results, err)
}

var _ = func(ctx context.Context, payments *api.Tracker[Receipt], id string) (err error) {
	err = payments.Halt(ctx, id, "stuck on the bank")
	return err
}

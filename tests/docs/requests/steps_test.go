package requests

import (
	"context"
	"encoding/json"
	"log"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

type Order struct {
	ID, Email  string
	Cents      int
	JSON, Hash func() string `json:"-"`
}

type Charge struct {
	ID       string
	Declined bool
}

var bank interface {
	Charge(ctx context.Context, key string, cents int) (Charge, error)
	Find(ctx context.Context, key string) (Charge, bool, error)
}

var mailer interface {
	Send(ctx context.Context, key, address string) error
}

func checkout(ctx context.Context, order Order) (Receipt, error) {
	charge, err := api.Step(ctx, "charge", func(ctx context.Context) (Charge, error) {
		return bank.Charge(ctx, api.StepKey(ctx), order.Cents) // A declined card is a Charge too.
	}, api.StepOptions[Charge]{
		Check:      func(ctx context.Context) (Charge, bool, error) { return bank.Find(ctx, api.StepKey(ctx)) },
		CheckAfter: time.Minute,
	})
	if err != nil || charge.Declined {
		return Receipt{Declined: charge.Declined}, err
	}
	_, err = api.Step(ctx, "mail", func(ctx context.Context) (bool, error) {
		return true, mailer.Send(ctx, api.StepKey(ctx), order.Email)
	}, api.StepOptions[bool]{Repeatable: true})
	return Receipt{Charge: charge.ID}, err
}

var _ = func(ctx context.Context, rt *api.Runtime, records store.Store, order Order) error {
	orders, err := api.NewTracker(rt, "orders", api.TrackerOptions[Receipt]{Store: records, Resumable: true})
	if err != nil {
		return err
	}
	outcome, err := orders.Do(api.WithDetails(ctx, order.JSON()), order.ID, order.Hash(), func(ctx context.Context) (Receipt, error) {
		return checkout(ctx, order)
	})
	return use(outcome, err)
}

var _ = func(ctx context.Context, orders *api.Tracker[Receipt]) {
	go func() {
		err := orders.Reconcile(ctx, func(ctx context.Context, halted api.Status[Receipt]) (Receipt, error) {
			var order Order
			if err := json.Unmarshal([]byte(halted.Details), &order); err != nil {
				return Receipt{}, err
			}
			return checkout(ctx, order)
		}, api.ReconcileOptions{})
		log.Print("reconciling stopped: ", err)
	}()
}

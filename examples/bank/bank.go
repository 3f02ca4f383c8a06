package main

import (
	"context"
	"encoding/json"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

// Account is an actor's state.
type Account struct{ Cents int64 }

// Change is the actors' message. It adds Cents, which may be negative or zero.
type Change struct{ Cents int64 }

// Receipt is their reply. A refusal is a reply and not an error, so that its retry is refused too.
type Receipt struct {
	Balance int64 `json:"balance"`
	Refused bool  `json:"refused,omitempty"`
}

// apply needs no lock and no transaction: an account takes one turn at a time, in all processes.
func apply(_ context.Context, turn *api.Turn[string, Account], change Change) (Receipt, error) {
	refused := turn.State.Cents+change.Cents < 0
	if !refused {
		turn.State.Cents += change.Cents
	}
	receipt := Receipt{Balance: turn.State.Cents, Refused: refused}
	if turn.State.Cents == 0 {
		turn.Delete() // An empty account takes no room.
	}
	return receipt, nil
}

// Transfer moves money between two accounts.
type Transfer struct {
	From, To string
	Cents    int64
}

type bank struct {
	accounts *api.Actors[string, Change, Receipt]
	// transfers sees to it that money which has left one account reaches the other.
	transfers *api.Tracker[Receipt]
}

func newBank(rt *api.Runtime, records store.Store, lease time.Duration) (*bank, error) {
	accounts, err := api.NewActors(rt, "accounts", apply, api.ActorOptions[string, Account]{Store: records, Lease: lease})
	if err != nil {
		return nil, err
	}
	transfers, err := api.NewTracker(rt, "transfers", api.TrackerOptions[Receipt]{Store: records, Lease: lease, Resumable: true})
	return &bank{accounts, transfers}, err
}

func (b *bank) transfer(ctx context.Context, id string, t Transfer) (Receipt, error) {
	details, err := json.Marshal(t)
	if err != nil {
		return Receipt{}, err
	}
	outcome, err := b.transfers.Do(api.WithDetails(ctx, string(details)), id, string(details), func(ctx context.Context) (Receipt, error) {
		return b.move(ctx, t)
	})
	return outcome.Value, err
}

func (b *bank) move(ctx context.Context, t Transfer) (Receipt, error) {
	receipt, err := b.step(ctx, "withdraw", t.From, Change{-t.Cents})
	if err == nil && !receipt.Refused {
		_, err = b.step(ctx, "deposit", t.To, Change{t.Cents})
	}
	return receipt, err
}

// step is safe to repeat, because the account takes one turn for each ID.
func (b *bank) step(ctx context.Context, name, account string, change Change) (Receipt, error) {
	return api.Step(ctx, name, func(ctx context.Context) (Receipt, error) {
		return b.accounts.AskOnce(ctx, account, api.StepKey(ctx), change)
	}, api.StepOptions[Receipt]{Repeatable: true})
}

// finishTransfers completes those that a crash interrupted, also if their callers never come back.
func (b *bank) finishTransfers(ctx context.Context) error {
	return b.transfers.Reconcile(ctx, func(ctx context.Context, status api.Status[Receipt]) (Receipt, error) {
		var t Transfer
		if err := json.Unmarshal([]byte(status.Details), &t); err != nil {
			return Receipt{}, err
		}
		return b.move(ctx, t)
	}, api.ReconcileOptions{})
}

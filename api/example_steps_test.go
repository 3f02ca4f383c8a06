package api_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store/sqlite"
)

func ExampleUnknown() {
	ctx, rt, closeRuntime := exampleRuntime()
	defer closeRuntime()
	payments := must(api.NewTracker(rt, "payments", api.TrackerOptions[string]{}))

	for range 2 {
		_, err := payments.Do(ctx, "order-1", "20 EUR", func(context.Context) (string, error) {
			fmt.Println("calling the bank")
			return "", api.Unknown(context.DeadlineExceeded)
		})
		fmt.Println("halted:", errors.Is(err, api.ErrHalted))
	}
	// Output:
	// calling the bank
	// halted: true
	// halted: true
}

// slowBank charges, and then times out.
type slowBank map[string]string

func (b slowBank) charge(ctx context.Context) (string, error) {
	fmt.Println("charging")
	b[api.StepKey(ctx)] = "receipt-1"
	return "", context.DeadlineExceeded
}

func (b slowBank) find(ctx context.Context) (string, bool, error) {
	receipt, found := b[api.StepKey(ctx)]
	return receipt, found, nil
}

func ExampleStep() {
	ctx, rt, closeRuntime := exampleRuntime()
	defer closeRuntime()
	orders, bank := must(api.NewTracker(rt, "orders", api.TrackerOptions[string]{Resumable: true})), slowBank{}

	for range 2 {
		outcome, err := orders.Do(ctx, "order-1", "20 EUR", func(ctx context.Context) (string, error) {
			return api.Step(ctx, "charge", bank.charge, api.StepOptions[string]{Check: bank.find, CheckAfter: time.Minute})
		})
		fmt.Printf("%q, halted: %t\n", outcome.Value, errors.Is(err, api.ErrHalted))
	}
	// Output:
	// charging
	// "", halted: true
	// "receipt-1", halted: false
}

func ExampleResolveStep() {
	ctx, rt, closeRuntime := exampleRuntime()
	defer closeRuntime()
	orders := must(api.NewTracker(rt, "orders", api.TrackerOptions[string]{Resumable: true}))
	checkout := func(ctx context.Context) (string, error) {
		return api.Step(ctx, "charge", slowBank{}.charge, api.StepOptions[string]{})
	}

	if _, err := orders.Do(ctx, "order-1", "20 EUR", checkout); errors.Is(err, api.ErrHalted) {
		for _, step := range must(orders.Steps(ctx, "order-1")) {
			fmt.Println(step.Name, "is", step.State)
		}
	}
	must(0, api.ResolveStep(ctx, orders, "order-1", "charge", "found on the statement", api.StepOptions[string]{}))
	fmt.Println(must(orders.Do(ctx, "order-1", "20 EUR", checkout)).Value)
	// Output:
	// charging
	// charge is in doubt
	// found on the statement
}

func ExampleTracker_Reconcile() {
	ctx, rt, closeRuntime := exampleRuntime()
	defer closeRuntime()
	orders, bank := must(api.NewTracker(rt, "orders", api.TrackerOptions[string]{Resumable: true})), slowBank{}
	checkout := func(ctx context.Context, item string) (string, error) {
		receipt, err := api.Step(ctx, "charge", bank.charge, api.StepOptions[string]{Check: bank.find, CheckAfter: time.Minute})
		return receipt + " for " + item, err
	}

	// The client's call halts, and the client never comes back.
	_, _ = orders.Do(api.WithDetails(ctx, "tea"), "order-1", "tea", func(ctx context.Context) (string, error) { return checkout(ctx, "tea") })

	// A service runs this on a goroutine, for as long as it lives.
	reconciling, stop := context.WithCancel(ctx)
	defer stop()
	_ = orders.Reconcile(reconciling, func(ctx context.Context, halted api.Status[string]) (string, error) {
		defer stop()
		return checkout(ctx, halted.Details)
	}, api.ReconcileOptions{})
	fmt.Println(must(orders.Lookup(ctx, "order-1")).Value)
	// Output:
	// charging
	// receipt-1 for tea
}

func ExampleTransact() {
	dir := must(os.MkdirTemp("", "example"))
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "app.db")
	records, app := must(sqlite.Open(context.Background(), path, sqlite.Options{})), must(sql.Open("sqlite", path+"?_pragma=busy_timeout(10000)"))
	defer records.Close()
	defer app.Close()
	ctx, rt, closeRuntime := exampleRuntime()
	defer closeRuntime()
	must(app.ExecContext(ctx, "CREATE TABLE orders (id INTEGER PRIMARY KEY, item TEXT)"))
	orders, db := must(api.NewTracker(rt, "orders", api.TrackerOptions[int64]{Store: records})), records.SQL(app)

	for range 2 {
		outcome, err := api.Transact(ctx, orders, db, "request-1", "tea", func(ctx context.Context, tx *sql.Tx) (orderID int64, err error) {
			err = tx.QueryRowContext(ctx, "INSERT INTO orders (item) VALUES ('tea') RETURNING id").Scan(&orderID)
			return orderID, err
		})
		fmt.Println(outcome.Value, outcome.Replayed, err)
	}
	// Output:
	// 1 false <nil>
	// 1 true <nil>
}

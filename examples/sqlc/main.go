// Sqlc makes a payment with api.Transact and sqlc-style queries on pgx. Run it
// twice with one ID, or kill it and run it again: the account pays once.
//
// It creates the tables accounts and payments, and an account with 1,000 cents.
//
//	go run ./examples/sqlc -db postgres://localhost/scratch -id order-1 -cents 250
package main

import (
	"context"
	_ "embed"
	"errors"
	"flag"
	"fmt"
	"log"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store/postgres"
)

//go:embed schema.sql
var schema string

func main() {
	log.SetFlags(0)
	url := flag.String("db", "", "a postgres:// URL")
	id := flag.String("id", "order-1", "the payment's idempotency key")
	cents := flag.Int64("cents", 250, "the amount")
	if flag.Parse(); *url == "" || *cents < 1 {
		log.Fatal("-db must be a postgres:// URL, and -cents must be positive")
	}
	if err := run(context.Background(), *url, *id, *cents); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, url, id string, cents int64) (err error) {
	records, err := postgres.Open(ctx, url, postgres.Options{})
	if err != nil {
		return err
	}
	defer records.Close()
	pool, err := pgxpool.New(ctx, url)
	if err != nil {
		return err
	}
	defer pool.Close()
	if _, err := pool.Exec(ctx, schema); err != nil {
		return err
	}

	rt, err := api.Start(api.Config{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rt.Close(ctx)) }()
	payments, err := api.NewTracker(rt, "payments", api.TrackerOptions[receipt]{Store: records})
	if err != nil {
		return err
	}

	w := &wallet{queries: New(pool), payments: payments, transactor: records.Pgx(pool)}
	outcome, err := w.pay(ctx, id, "demo", cents)
	if err != nil {
		return err // After ErrStore it may have committed. Only a retry with the same ID tells.
	}
	fmt.Printf("%+v, replayed: %t\n", outcome.Value, outcome.Replayed)
	return nil
}

// Gorm makes a payment with api.Transact and GORM on PostgreSQL. Run it
// twice with one ID, or kill it and run it again: the account pays once.
//
// It creates the tables accounts and payments, and an account with 1,000 cents.
// It is a module of its own, so that keyactor does not depend on GORM.
//
//	go run -C examples/gorm . -db postgres://localhost/scratch -id order-1 -cents 250
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"

	driver "gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store/postgres"
)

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
	db, err := gorm.Open(driver.Open(url), &gorm.Config{Logger: logger.Discard})
	if err != nil {
		return err
	}
	pool, err := db.DB()
	if err != nil {
		return err
	}
	defer pool.Close()
	if err := db.AutoMigrate(&account{}, &payment{}); err != nil {
		return err
	}
	if err := db.Attrs(account{Cents: 1000}).FirstOrCreate(&account{}, account{Name: "demo"}).Error; err != nil {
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

	w := &wallet{db: db, payments: payments, transactor: records.SQL(pool)}
	outcome, err := w.pay(ctx, id, "demo", cents)
	if err != nil {
		return err // After ErrStore it may have committed. Only a retry with the same ID tells.
	}
	fmt.Printf("%+v, replayed: %t\n", outcome.Value, outcome.Replayed)
	return nil
}

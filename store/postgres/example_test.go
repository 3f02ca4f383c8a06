package postgres_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/keyactor/keyactor/store/postgres"
)

func ExampleOpen() {
	s, err := postgres.Open(context.Background(), os.Getenv("DATABASE_URL"), postgres.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()
	// Give s to caches and trackers as their Store.
}

func ExampleNew() {
	ctx := context.Background()
	pool, err := pgxpool.New(ctx, os.Getenv("DATABASE_URL"))
	if err != nil {
		log.Fatal(err)
	}
	defer pool.Close()

	s, err := postgres.New(ctx, pool, postgres.Options{Schema: "billing"})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()
}

func ExampleStore_Pgx() {
	ctx := context.Background()
	pool, err := pgxpool.New(ctx, os.Getenv("DATABASE_URL"))
	if err != nil {
		log.Fatal(err)
	}
	defer pool.Close()
	s, err := postgres.New(ctx, pool, postgres.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()

	db := s.Pgx(pool) // Give db to api.Transact and api.TxStep.
	// They check this too, but a wrong pool or a missing migration is best found at start-up.
	if err := db.Serves(ctx, s); err != nil {
		log.Fatal(err)
	}
}

func ExampleMigrationSQL() {
	script, err := postgres.MigrationSQL("billing", 0)
	if err != nil {
		log.Fatal(err)
	}
	firstLine, _, _ := strings.Cut(script, "\n")
	fmt.Println(firstLine)
	// Output: CREATE SCHEMA IF NOT EXISTS "billing";
}

package sqlite_test

import (
	"context"
	"database/sql"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store/sqlite"
)

func ExampleOpen() {
	ctx := context.Background()
	folder, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(folder)

	keys, err := sqlite.Open(ctx, filepath.Join(folder, "keys.db"), sqlite.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer keys.Close()

	// Caches and trackers take it as their Store option, and make calls like this one.
	record, err := keys.Get(ctx, "payments", []byte("order-17"))
	fmt.Println(record.State, err)
	// Output: unknown <nil>
}

func ExampleStore_SQL() {
	ctx := context.Background()
	folder, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(folder)
	path := filepath.Join(folder, "app.db")

	keys, err := sqlite.Open(ctx, path, sqlite.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer keys.Close()
	db, err := sql.Open("sqlite", path+"?_pragma=busy_timeout(30000)&_txlock=immediate")
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()
	if _, err := db.ExecContext(ctx, "CREATE TABLE orders (id INTEGER PRIMARY KEY, item TEXT)"); err != nil {
		log.Fatal(err)
	}

	rt, err := api.Start(api.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer rt.Close(ctx)
	orders, err := api.NewTracker(rt, "orders", api.TrackerOptions[int64]{Store: keys})
	if err != nil {
		log.Fatal(err)
	}

	transactor := keys.SQL(db)
	for range 2 {
		placed, err := api.Transact(ctx, orders, transactor, "order-17", "tea", func(ctx context.Context, tx *sql.Tx) (id int64, err error) {
			err = tx.QueryRowContext(ctx, "INSERT INTO orders (item) VALUES ('tea') RETURNING id").Scan(&id)
			return id, err
		})
		fmt.Println(placed.Value, placed.Replayed, err)
	}
	// Output:
	// 1 false <nil>
	// 1 true <nil>
}

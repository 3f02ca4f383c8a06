package sqlite_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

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

package store_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/sqlite"
)

// forecasts returns a store with three entries.
func forecasts(ctx context.Context) (s store.Store, remove func()) {
	folder, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	file, err := sqlite.Open(ctx, filepath.Join(folder, "keys.db"), sqlite.Options{})
	if err != nil {
		log.Fatal(err)
	}
	for city, forecast := range map[string]string{"Oslo": "snow", "Lima": "overcast", "Pune": "sun"} {
		_, err := file.Write(ctx, store.Write{Content: store.Content{
			Name: "forecasts", Key: []byte(city), Value: []byte(forecast),
			Kind: store.KindEntry, State: messages.StateCompleted, Token: "example",
		}})
		if err != nil {
			log.Fatal(err)
		}
	}
	return file, func() {
		_ = file.Close()
		_ = os.RemoveAll(folder)
	}
}

func ExampleSummarize() {
	ctx := context.Background()
	s, remove := forecasts(ctx)
	defer remove()

	summary, err := store.Summarize(ctx, s, store.Query{})
	if err != nil {
		log.Fatal(err)
	}
	for _, usage := range summary.Names {
		fmt.Println(usage.Name, usage.Records, usage.ArgsBytes, usage.ValueBytes)
	}
	// Output: forecasts 3 12 15
}

func ExampleSample() {
	ctx := context.Background()
	s, remove := forecasts(ctx)
	defer remove()

	short, err := store.Sample(ctx, s, store.Query{Name: "forecasts"}, 10, func(rec store.Record) bool {
		return rec.ValueSize < 4
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, rec := range short {
		fmt.Printf("%s: %s\n", rec.Key, rec.Value)
	}
	// Output: Pune: sun
}

func ExampleInspect() {
	ctx := context.Background()
	s, remove := forecasts(ctx)
	defer remove()

	overview, err := store.Inspect(ctx, s, store.InspectOptions{Largest: 1})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d records, estimated: %v, largest: %s\n",
		overview.Total.Records, overview.Total.Estimated, overview.Largest[0].Key)
	// Output: 3 records, estimated: false, largest: Lima
}

// Command inspector measures how long the inspector's page takes to load on many
// entries: from the navigation until headless Chromium has painted the halted
// list and the charts. Each load gets a new inspector and an empty browser
// cache, so nothing is reused. It needs chromium on PATH.
//
//	inspector [-entries 1000000] [-rounds 5] [-dir FOLDER]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/inspector"
	"github.com/keyactor/keyactor/benchmarks/internal/bigfile"
	"github.com/keyactor/keyactor/store/sqlite"
)

var (
	entries = flag.Int("entries", 1_000_000, "entries in memory, and in the file")
	rounds  = flag.Int("rounds", 5, "loads of each page")
	dir     = flag.String("dir", "", "`folder` for the file (default a temporary one)")
)

func main() {
	log.SetFlags(0)
	if flag.Parse(); *rounds < 1 || flag.NArg() > 0 {
		log.Fatal("usage: inspector [-entries N] [-rounds N] [-dir FOLDER]")
	}
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) (err error) {
	scratch, err := os.MkdirTemp(*dir, "keyactor-inspector")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(scratch)) }()
	b, err := startBrowser(filepath.Join(scratch, "profile"))
	if err != nil {
		return err
	}
	defer b.close()
	path := filepath.Join(scratch, "entries.db")
	if _, err := bigfile.Fill(ctx, path, *entries); err != nil {
		return err
	}
	fmt.Printf("%d entries of %d bytes, the file in the system's page cache; median and range of %d loads\n\n", *entries, bigfile.ValueSize, *rounds)
	if err := measureFile(ctx, b, path); err != nil {
		return err
	}
	return measureMemory(ctx, b)
}

func measureFile(ctx context.Context, b *browser, path string) error {
	return bigfile.WithService(ctx, path, func(rt *api.Runtime, file *sqlite.Store) error {
		err := measure(b, "an SQLite file", func() (http.Handler, error) { return inspector.NewForStore(file, inspector.Options{}) })
		if err == nil {
			_, _, err = bigfile.OpenCache(rt, file)
		}
		if err != nil {
			return err
		}
		return measure(b, "a service on that file", func() (http.Handler, error) { return inspector.New(rt, inspector.Options{}) })
	})
}

func measureMemory(ctx context.Context, b *browser) (err error) {
	rt, err := api.Start(api.Config{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rt.Close(ctx)) }()
	cache, err := api.NewCache(rt, "entries", nil, api.CacheOptions[string, []byte]{})
	for i := 0; i < *entries && err == nil; i++ {
		err = cache.Set(ctx, bigfile.Key(i), bigfile.RandomValue())
	}
	if err != nil {
		return err
	}
	return measure(b, "a service with them in memory", func() (http.Handler, error) { return inspector.New(rt, inspector.Options{}) })
}

func measure(b *browser, subject string, newPage func() (http.Handler, error)) error {
	times := make([]time.Duration, *rounds)
	for i := range times {
		page, err := newPage()
		if err == nil {
			times[i], err = b.load(page)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", subject, err)
		}
	}
	slices.Sort(times)
	fmt.Printf("%-30s %v (%v to %v)\n", subject, times[len(times)/2], times[0], times[len(times)-1])
	return nil
}

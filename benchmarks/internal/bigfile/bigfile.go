// Package bigfile makes SQLite files with very many cache entries, quickly.
package bigfile

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store/sqlite"
)

// ValueSize is the size of each result.
const ValueSize = 200

// Expired is how many entries of a filled file have expired, whatever its size.
const Expired = 10_000

// Stride is the distance between expired entries.
func Stride(size int) int { return size / Expired }

// scatter keeps neighbours in time from being neighbours in the index.
const scatter = 2654435761

// Key is that of the entry numbered i, from zero.
func Key(i int) string { return fmt.Sprintf("%08x", uint32(i)*scatter) }

// RandomValue returns a result that does not compress.
func RandomValue() []byte {
	value := make([]byte, ValueSize)
	_, _ = rand.Read(value) // It cannot fail.
	return value
}

// WithService runs work with a runtime and an open store.
func WithService(ctx context.Context, path string, work func(*api.Runtime, *sqlite.Store) error) error {
	file, err := sqlite.Open(ctx, path, sqlite.Options{})
	if err != nil {
		return err
	}
	rt, err := api.Start(api.Config{})
	if err == nil {
		err = errors.Join(work(rt, file), rt.Close(ctx))
	}
	return errors.Join(err, file.Close())
}

// OpenCache returns a cache with little memory, whose maintenance waits for resume.
func OpenCache(rt *api.Runtime, file *sqlite.Store) (cache *api.Cache[string, []byte], resume func(context.Context) error, err error) {
	cache, err = api.NewCache(rt, "entries", nil, api.CacheOptions[string, []byte]{
		Store: file, MaxEntries: 100,
		PerEntry: func(key string, _ []byte) (terms api.EntryOptions) {
			if key == Key(0) {
				terms.MaxAge = time.Microsecond
			}
			return terms
		},
	})
	if err != nil {
		return nil, nil, err
	}
	return cache, cache.PauseMaintenance(), nil
}

// Fill has a cache write an expired and a live entry, and copies their rows under
// new keys in one transaction: a million synced writes would take minutes.
func Fill(ctx context.Context, path string, size int) (bytes int64, err error) {
	if size < 2*Expired || size%Expired != 0 {
		return 0, fmt.Errorf("the number of entries (%d) must be a multiple of %d above that", size, Expired)
	}
	err = WithService(ctx, path, func(rt *api.Runtime, file *sqlite.Store) error {
		cache, _, err := OpenCache(rt, file)
		for i := 0; i < 2 && err == nil; i++ {
			err = cache.Set(ctx, Key(i), RandomValue())
		}
		return err
	})
	if err == nil {
		err = copyRows(ctx, path, size)
	}
	if err != nil {
		return 0, err
	}
	// Otherwise the first checkpoint would pay for this.
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return 0, err
	}
	info, err := file.Stat()
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func copyRows(ctx context.Context, path string, size int) error {
	db, err := sql.Open("sqlite", path+"?_pragma=journal_mode(OFF)&_pragma=synchronous(OFF)&_pragma=cache_size(-200000)")
	if err != nil {
		return err
	}
	defer db.Close()
	var columns string
	err = db.QueryRowContext(ctx, "SELECT group_concat(name) FROM pragma_table_info('keyactor_records') WHERE name NOT IN ('id', 'slot')").Scan(&columns)
	if err != nil {
		return err
	}
	// The row of Key(i) has the id i+1, and x'68' opens a CBOR text of eight bytes.
	script := strings.NewReplacer("$columns", columns, "$stride", fmt.Sprint(Stride(size)), "$size", fmt.Sprint(size), "$scatter", fmt.Sprint(uint32(scatter))).Replace(`
		BEGIN;
		CREATE TEMP TABLE records AS SELECT * FROM keyactor_records;
		CREATE TEMP TABLE payloads AS SELECT * FROM keyactor_payloads;
		CREATE TEMP VIEW copies AS WITH RECURSIVE n(i) AS (SELECT 2 UNION ALL SELECT i + 1 FROM n WHERE i + 1 < $size) SELECT i FROM n;
		INSERT INTO keyactor_records (id, slot, $columns)
			SELECT i + 1, CAST(x'68' || printf('%08x', i * $scatter % 4294967296) AS BLOB), $columns
			FROM copies CROSS JOIN records ON id = 1 + (i % $stride > 0);
		INSERT INTO keyactor_payloads SELECT i + 1, args, value FROM copies CROSS JOIN payloads ON id = 1 + (i % $stride > 0);
		COMMIT`)
	_, err = db.ExecContext(ctx, script)
	return err
}

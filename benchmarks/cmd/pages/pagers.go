package main

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"

	_ "modernc.org/sqlite"

	"github.com/keyactor/keyactor/api"
)

const (
	pageSize = 20
	category = "books"
)

type item struct {
	ID, CreatedAt, Price int64
	Name                 string
}

func newestFirst(a, b item) int {
	if a.CreatedAt != b.CreatedAt {
		return cmp.Compare(b.CreatedAt, a.CreatedAt)
	}
	return cmp.Compare(b.ID, a.ID)
}

func newestFirstKey(i item) api.SortKey { return api.SortBy(api.Desc(i.CreatedAt), api.Desc(i.ID)) }

// shuffledItems are the same on each call. Some share their CreatedAt.
func shuffledItems(count int) []item {
	random, items := rand.New(rand.NewPCG(1, 2)), make([]item, count)
	for i := range items {
		items[i] = item{int64(i), 1_700_000_000 + random.Int64N(int64(count)), random.Int64N(10_000), "item " + strconv.Itoa(i)}
	}
	return items
}

// pager returns the page after a cursor, with cursors for both of its ends.
type pager func(ctx context.Context, after string) (api.Page[item], error)

func paginatorPager(rt *api.Runtime, name string, items []item, secret []byte) (pager, error) {
	p, err := api.NewPaginator(rt, name, func(context.Context, string) ([]item, error) { return items, nil },
		newestFirstKey, api.PaginatorOptions{MaxAge: api.Forever, DefaultLimit: pageSize, Secret: secret})
	return func(ctx context.Context, after string) (api.Page[item], error) {
		return p.Page(ctx, category, api.PageRequest{After: after})
	}, err
}

// slicePager is the bound: a binary search and a copy, with no filter, no age
// and no check of the cursor.
func slicePager(items []item) pager {
	sorted := slices.SortedFunc(slices.Values(items), newestFirst)
	return func(_ context.Context, after string) (api.Page[item], error) {
		last, err := parseCursor(after)
		from, found := slices.BinarySearchFunc(sorted, last, newestFirst)
		if found {
			from++
		}
		to := min(from+pageSize, len(sorted))
		return pageOf(slices.Clone(sorted[from:to]), to < len(sorted)), err
	}
}

// sqlitePager runs a prepared keyset query on a covering index that fits in
// SQLite's cache. Unlike the paginator, it does not count the total.
func sqlitePager(ctx context.Context, db *sql.DB, items []item) (pager, error) {
	if err := fill(ctx, db, items); err != nil {
		return nil, err
	}
	query, err := db.PrepareContext(ctx, `SELECT id, created_at, price, name FROM items
		WHERE category = ? AND (created_at, id) < (?, ?) ORDER BY created_at DESC, id DESC LIMIT `+strconv.Itoa(pageSize+1))
	return func(ctx context.Context, after string) (page api.Page[item], err error) {
		last, err := parseCursor(after)
		if err != nil {
			return page, err
		}
		rows, err := query.QueryContext(ctx, category, last.CreatedAt, last.ID)
		if err != nil {
			return page, err
		}
		defer rows.Close()
		found := make([]item, 0, pageSize+1)
		var i item
		for rows.Next() {
			if err := rows.Scan(&i.ID, &i.CreatedAt, &i.Price, &i.Name); err != nil {
				return page, err
			}
			found = append(found, i)
		}
		return pageOf(found[:min(pageSize, len(found))], len(found) > pageSize), rows.Err()
	}, err
}

func fill(ctx context.Context, db *sql.DB, items []item) error {
	// One connection, so that the pragmas hold for every query.
	db.SetMaxOpenConns(1)
	_, err := db.ExecContext(ctx, `PRAGMA journal_mode = WAL; PRAGMA cache_size = -65536; BEGIN;
		CREATE TABLE items (id INTEGER PRIMARY KEY, category TEXT, created_at INTEGER, price INTEGER, name TEXT)`)
	if err != nil {
		return err
	}
	insert, err := db.PrepareContext(ctx, `INSERT INTO items VALUES (?, ?, ?, ?, ?)`)
	if err != nil {
		return err
	}
	defer insert.Close()
	for _, i := range items {
		if _, err := insert.ExecContext(ctx, i.ID, category, i.CreatedAt, i.Price, i.Name); err != nil {
			return err
		}
	}
	_, err = db.ExecContext(ctx, `CREATE INDEX newest ON items (category, created_at, id, price, name);
		COMMIT; PRAGMA wal_checkpoint(TRUNCATE)`)
	return err
}

func pageOf(items []item, hasNext bool) api.Page[item] {
	page := api.Page[item]{Items: items, HasNext: hasNext}
	if len(items) > 0 {
		page.StartCursor, page.EndCursor = cursorOf(items[0]), cursorOf(items[len(items)-1])
	}
	return page
}

func cursorOf(i item) string {
	var raw [16]byte
	binary.BigEndian.PutUint64(raw[:], uint64(i.CreatedAt))
	binary.BigEndian.PutUint64(raw[8:], uint64(i.ID))
	return base64.RawURLEncoding.EncodeToString(raw[:])
}

func parseCursor(cursor string) (item, error) {
	if cursor == "" {
		return item{CreatedAt: math.MaxInt64}, nil
	}
	raw, err := base64.RawURLEncoding.DecodeString(cursor)
	if err != nil || len(raw) != 16 {
		return item{}, errors.New("bad cursor")
	}
	return item{CreatedAt: int64(binary.BigEndian.Uint64(raw)), ID: int64(binary.BigEndian.Uint64(raw[8:]))}, nil
}

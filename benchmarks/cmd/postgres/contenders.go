package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/store/postgres"
)

const fingerprint = "0123456789abcdef0123456789abcdef"

var errNotRecorded = errors.New("a new request was not run and recorded")

// A replica is one process's runtime, with default options.
type replica struct {
	store   *postgres.Store
	runtime *api.Runtime
	tracker *api.Tracker[[]byte]
}

func newReplica(ctx context.Context, url string) (_ *replica, err error) {
	r := new(replica)
	if r.runtime, err = api.Start(api.Config{}); err != nil {
		return nil, err
	}
	if r.store, err = postgres.Open(ctx, url, postgres.Options{}); err != nil {
		return nil, err
	}
	r.tracker, err = api.NewTracker(r.runtime, "payments", api.TrackerOptions[[]byte]{Store: r.store})
	return r, err
}

func (r *replica) close() {
	_ = r.runtime.Close(context.Background())
	_ = r.store.Close()
}

func (r *replica) do(ctx context.Context, id string, result []byte) error {
	outcome, err := r.tracker.Do(ctx, id, fingerprint, func(context.Context) ([]byte, error) { return result, nil })
	if err == nil && (outcome.Replayed || outcome.Unsaved) {
		return errNotRecorded
	}
	return err
}

// newBaseline is the least that does the job: prepared statements, one index,
// and no leases, expiry or waiting.
func newBaseline(ctx context.Context, url string, conns int) (_ *contender, closePool func(), err error) {
	pool, err := pgxpool.New(ctx, pgtest.With(pgtest.With(url, "schema", ""), "pool_max_conns", strconv.Itoa(conns)))
	if err != nil {
		return nil, nil, err
	}
	c := &contender{name: fmt.Sprintf("plain pgx, %d connections", conns), table: fmt.Sprint("plain_", conns)}
	table := pgtest.Schema(url) + "." + c.table
	insert := "INSERT INTO " + table + " VALUES ($1, $2, 'processing', now()) ON CONFLICT DO NOTHING"
	update := "UPDATE " + table + " SET state = 'completed', result = $2 WHERE id = $1"
	c.do = func(ctx context.Context, id string, result []byte) error {
		tag, err := pool.Exec(ctx, insert, id, fingerprint)
		if err == nil && tag.RowsAffected() == 1 {
			tag, err = pool.Exec(ctx, update, id, result)
		}
		if err == nil && tag.RowsAffected() != 1 {
			return errNotRecorded
		}
		return err
	}
	_, err = pool.Exec(ctx, "CREATE TABLE "+table+" (id text PRIMARY KEY, fingerprint text, state text, created_at timestamptz, result bytea)")
	return c, pool.Close, err
}

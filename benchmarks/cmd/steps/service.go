package main

import (
	"context"
	"errors"
	"strconv"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/postgres"
)

const (
	fingerprint = "0123456789abcdef0123456789abcdef"
	tables      = `CREATE TABLE orders (id text PRIMARY KEY, cents bigint);
		CREATE TABLE keys (id text PRIMARY KEY, fingerprint text, created_at timestamptz, result bytea)`
	insertOrder = "INSERT INTO orders VALUES ($1, 2000)"
)

var (
	stepNames      = []string{"reserve", "charge", "send receipt"}
	errNotRecorded = errors.New("a new request was not run and recorded")
)

// service is an application with a pool of its own, and a tracker with default options.
type service struct {
	store   *postgres.Store
	runtime *api.Runtime
	tracker *api.Tracker[[]byte]
	pool    *pgxpool.Pool
	db      store.Transactor[pgx.Tx]
}

func newPool(ctx context.Context, url string) (*pgxpool.Pool, error) {
	return pgxpool.New(ctx, pgtest.With(pgtest.With(url, "schema", ""), "pool_max_conns", strconv.Itoa(*conns)))
}

func newService(ctx context.Context, url string) (_ *service, err error) {
	s := new(service)
	if s.runtime, err = api.Start(api.Config{}); err != nil {
		return nil, err
	}
	if s.store, err = postgres.Open(ctx, url, postgres.Options{}); err != nil {
		return nil, err
	}
	if s.tracker, err = api.NewTracker(s.runtime, "orders", api.TrackerOptions[[]byte]{Store: s.store, Resumable: true}); err != nil {
		return nil, err
	}
	if s.pool, err = newPool(ctx, pgtest.With(url, "search_path", pgtest.Schema(url))); err != nil {
		return nil, err
	}
	s.db = s.store.Pgx(s.pool)
	_, err = s.pool.Exec(ctx, tables)
	return s, err
}

func (s *service) close() {
	_ = s.runtime.Close(context.Background())
	_ = s.store.Close()
	s.pool.Close()
}

func recorded(outcome api.Outcome[[]byte], err error) error {
	if err == nil && (outcome.Replayed || outcome.Unsaved) {
		return errNotRecorded
	}
	return err
}

func (s *service) threeSteps(ctx context.Context, id string, result []byte) error {
	return recorded(s.tracker.Do(ctx, id, fingerprint, func(ctx context.Context) ([]byte, error) {
		for _, name := range stepNames {
			_, err := api.Step(ctx, name, func(context.Context) (string, error) { return id, nil }, api.StepOptions[string]{Repeatable: true})
			if err != nil {
				return nil, err
			}
		}
		return result, nil
	}))
}

func (s *service) transact(ctx context.Context, id string, result []byte) error {
	return recorded(api.Transact(ctx, s.tracker, s.db, id, fingerprint, func(ctx context.Context, tx pgx.Tx) ([]byte, error) {
		_, err := tx.Exec(ctx, insertOrder, id)
		return result, err
	}))
}

// byHand is the least that does the job: prepared statements, one index, and no expiry.
func (s *service) byHand(ctx context.Context, id string, result []byte) error {
	return pgx.BeginFunc(ctx, s.pool, func(tx pgx.Tx) error {
		tag, err := tx.Exec(ctx, "INSERT INTO keys VALUES ($1, $2, now()) ON CONFLICT DO NOTHING", id, fingerprint)
		if err != nil || tag.RowsAffected() != 1 {
			return errors.Join(errNotRecorded, err)
		}
		if _, err = tx.Exec(ctx, insertOrder, id); err != nil {
			return err
		}
		_, err = tx.Exec(ctx, "UPDATE keys SET result = $2 WHERE id = $1", id, result)
		return err
	})
}

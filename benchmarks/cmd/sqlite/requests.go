package main

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/benchmarks/internal/bench"
	"github.com/keyactor/keyactor/benchmarks/internal/bigfile"
	"github.com/keyactor/keyactor/store/sqlite"
)

type handler struct {
	name      string
	do        func(ctx context.Context, id string) error
	rates     []float64
	latencies []time.Duration
}

func measureRequests(ctx context.Context, scratch string) error {
	db, err := sql.Open("sqlite", filepath.Join(scratch, "plain.db")+"?_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)&_pragma=fullfsync(ON)")
	if err != nil {
		return err
	}
	defer db.Close()
	result := bigfile.RandomValue()
	plain, err := newBaseline(ctx, db, result)
	if err != nil {
		return err
	}
	return bigfile.WithService(ctx, filepath.Join(scratch, "keyactor.db"), func(rt *api.Runtime, file *sqlite.Store) error {
		tracker, err := api.NewTracker(rt, "requests", api.TrackerOptions[[]byte]{Store: file})
		if err != nil {
			return err
		}
		ours := &handler{name: "keyactor", do: func(ctx context.Context, id string) error {
			outcome, err := tracker.Do(ctx, id, "fingerprint", func(context.Context) ([]byte, error) { return result, nil })
			if outcome.Unsaved || outcome.Replayed {
				return errors.New("a request was not written")
			}
			return err
		}}
		return compareHandlers(ctx, ours, plain)
	})
}

// newBaseline has one connection, on which callers queue and never meet a lock, and prepared statements.
func newBaseline(ctx context.Context, db *sql.DB, result []byte) (*handler, error) {
	db.SetMaxOpenConns(1)
	if _, err := db.ExecContext(ctx, "CREATE TABLE requests (id TEXT PRIMARY KEY, fingerprint TEXT, state TEXT, result BLOB, since INTEGER)"); err != nil {
		return nil, err
	}
	claim, claimErr := db.PrepareContext(ctx, "INSERT INTO requests VALUES (?, 'fingerprint', 'processing', NULL, ?) ON CONFLICT DO NOTHING")
	complete, completeErr := db.PrepareContext(ctx, "UPDATE requests SET state = 'completed', result = ?, since = ? WHERE id = ?")
	return &handler{name: "plain SQLite", do: func(ctx context.Context, id string) error {
		_, err := claim.ExecContext(ctx, id, time.Now().UnixMicro())
		if err == nil {
			_, err = complete.ExecContext(ctx, result, time.Now().UnixMicro(), id)
		}
		return err
	}}, errors.Join(claimErr, completeErr)
}

// compareHandlers lets the two take turns, so that a noisy machine slows them alike.
func compareHandlers(ctx context.Context, ours, plain *handler) error {
	rows := []string{"\trequests/s\tto plain\tp50\tp99\tp50 of a lone caller"}
	for range *rounds {
		for _, h := range []*handler{ours, plain} {
			began := time.Now()
			latencies, err := h.drive(ctx, *callers, *duration)
			if err != nil {
				return err
			}
			h.rates = append(h.rates, float64(len(latencies))/time.Since(began).Seconds())
			h.latencies = append(h.latencies, latencies...)
		}
	}
	for _, h := range []*handler{ours, plain} {
		alone, err := h.drive(ctx, 1, *duration/4)
		if err != nil {
			return err
		}
		rate := bench.Quantile(h.rates, 0.5)
		rows = append(rows, fmt.Sprintf("%s\t%.0f\t%.2f\t%v\t%v\t%v", h.name, rate, rate/bench.Quantile(plain.rates, 0.5),
			rounded(bench.Quantile(h.latencies, 0.5)), rounded(bench.Quantile(h.latencies, 0.99)), rounded(bench.Quantile(alone, 0.5))))
	}
	return printTable(fmt.Sprintf("%d callers, new random IDs, results of %d bytes, synchronous=FULL", *callers, bigfile.ValueSize), rows)
}

// drive makes new requests for a while, and returns how long each took.
func (h *handler) drive(ctx context.Context, callers int, length time.Duration) ([]time.Duration, error) {
	latencies, errs, end := make([][]time.Duration, callers), make([]error, callers), time.Now().Add(length)
	var running sync.WaitGroup
	for i := range callers {
		running.Go(func() {
			for more := true; more && errs[i] == nil; more = time.Now().Before(end) {
				id, began := rand.Text(), time.Now()
				errs[i] = h.do(ctx, id)
				latencies[i] = append(latencies[i], time.Since(began))
			}
		})
	}
	running.Wait()
	return slices.Concat(latencies...), errors.Join(errs...)
}

package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/keyactor/keyactor/internal/pgtest"
)

const resultSize = 200

type contender struct {
	name, table string
	do          func(ctx context.Context, id string, result []byte) error

	rates               []float64
	latencies, alone    []time.Duration
	walBytes, diskBytes int64
}

// measure lets the contenders take turns, so that a noisy machine slows them alike.
func measure(ctx context.Context, url string, contenders []*contender) error {
	conn, err := pgx.Connect(ctx, pgtest.With(url, "schema", ""))
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	for _, c := range contenders {
		if _, err := c.drive(ctx, *callers, *duration/3); err != nil { // Opens its connections.
			return err
		}
		if c.alone, err = c.drive(ctx, 1, *duration/5); err != nil {
			return err
		}
	}
	for range *rounds {
		for _, c := range contenders {
			if err := c.takeTurn(ctx, conn); err != nil {
				return fmt.Errorf("%s: %w", c.name, err)
			}
		}
	}
	for _, c := range contenders {
		table := pgtest.Schema(url) + "." + c.table
		if err := conn.QueryRow(ctx, "SELECT pg_total_relation_size($1::text) / count(*) FROM "+table, table).Scan(&c.diskBytes); err != nil {
			return err
		}
	}
	return nil
}

func (c *contender) takeTurn(ctx context.Context, conn *pgx.Conn) error {
	const walPosition = "SELECT (pg_current_wal_insert_lsn() - '0/0')::bigint"
	var before, after int64
	if err := conn.QueryRow(ctx, walPosition).Scan(&before); err != nil {
		return err
	}
	began := time.Now()
	latencies, err := c.drive(ctx, *callers, *duration)
	if err != nil {
		return err
	}
	c.rates = append(c.rates, float64(len(latencies))/time.Since(began).Seconds())
	err = conn.QueryRow(ctx, walPosition).Scan(&after)
	c.latencies, c.walBytes = append(c.latencies, latencies...), c.walBytes+after-before
	return err
}

// drive makes new requests for a while, and returns how long each took.
func (c *contender) drive(ctx context.Context, callers int, length time.Duration) ([]time.Duration, error) {
	latencies := make([][]time.Duration, callers)
	end := time.Now().Add(length)
	var all errgroup.Group
	for i := range callers {
		all.Go(func() error {
			result := make([]byte, resultSize)
			_, _ = rand.NewChaCha8([32]byte{byte(i)}).Read(result) // It cannot fail.
			for began := time.Now(); began.Before(end) || len(latencies[i]) == 0; began = time.Now() {
				if err := c.do(ctx, fmt.Sprintf("%016x%016x", rand.Uint64(), rand.Uint64()), result); err != nil {
					return err
				}
				latencies[i] = append(latencies[i], time.Since(began))
			}
			return nil
		})
	}
	err := all.Wait()
	return slices.Concat(latencies...), err
}

package main

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/keyactor/keyactor/benchmarks/internal/bench"
	"github.com/keyactor/keyactor/internal/pgtest"
)

// loneTurns is how many turns a lone caller gets in each round.
const loneTurns = 5

type contender struct {
	name, table string
	do          bench.Request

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
		if _, err := bench.Drive(ctx, *callers, *duration/3, c.do); err != nil { // Opens its connections.
			return err
		}
	}
	// A lone caller's time follows the disk's, which drifts, so its turns are short and many.
	for range loneTurns * *rounds {
		for _, c := range contenders {
			latencies, err := bench.Drive(ctx, 1, *duration/5/loneTurns, c.do)
			if err != nil {
				return fmt.Errorf("%s: %w", c.name, err)
			}
			c.alone = append(c.alone, latencies...)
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
	latencies, err := bench.Drive(ctx, *callers, *duration, c.do)
	if err != nil {
		return err
	}
	c.rates = append(c.rates, float64(len(latencies))/time.Since(began).Seconds())
	err = conn.QueryRow(ctx, walPosition).Scan(&after)
	c.latencies, c.walBytes = append(c.latencies, latencies...), c.walBytes+after-before
	return err
}

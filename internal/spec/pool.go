package spec

import "time"

// Pool configures a pool.Pool.
type Pool[T any] struct {
	Name string
	// SortKey returns a row's key, as package sortkey encodes it. It runs users' code.
	SortKey       func(T) (string, error)
	Tables        int
	SweepInterval time.Duration
	// Past MaxRows or MaxResults in all tables, a sweep does not wait for its time.
	MaxRows, MaxResults int64
}

// PoolStats describe a pool's tables, with the released results that await the sweep.
type PoolStats struct {
	Tables, Results, Rows, Bytes int64
	// Freed counts the results that sweeps have removed.
	Freed int64
}

// Span is consecutive rows of a result, with the places of the first and the last.
type Span[T any] struct {
	Rows        []T
	First, Last string
}

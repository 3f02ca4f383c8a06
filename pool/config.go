package pool

import "time"

// Config configures a [Pool].
type Config struct {
	Name string
	// AppendPlace appends the place of a row that follows so many others with the same key.
	AppendPlace   func(dst []byte, key string, equalsBefore int) []byte
	Tables        int
	SweepInterval time.Duration
	// Past any of these in all tables, a sweep does not wait for its time.
	MaxRows, MaxResults, MaxBytes int64
}

// Terms say how one result is stored.
type Terms[T any] struct {
	// SortKey returns a row's key, as bytes in the order of the rows. It runs users' code.
	SortKey func(T) (string, error)
	// Overhead is the bytes that the result's owner holds for it. They count as the result's.
	Overhead int64
	// MaxBytes is the most that the result may take. Zero is no limit.
	MaxBytes int64
}

// Stats describe a pool's tables, with the released results that await the sweep.
type Stats struct {
	Tables, Results, Rows, Bytes int64
	// Freed counts the results that sweeps have removed.
	Freed int64
}

// Span is consecutive rows of a result, with the places of the first and the last.
type Span[T any] struct {
	Rows        []T
	First, Last string
}

package api

import "time"

// PaginatorStats are a paginator's figures in this process. Each is read at a
// slightly different moment.
type PaginatorStats struct {
	// Hits are pages read from a result in memory, and Misses those that waited for a query.
	Hits, Misses int64
	// Loads counts queries. LoadFailures includes Crashes and Timeouts.
	Loads, LoadFailures, Crashes, Timeouts int64
	// LoadTime is the time spent querying and storing.
	LoadTime time.Duration
	// Waiters and AwakeActors are the callers and the filters that are busy now.
	Waiters, AwakeActors int64

	// Tables is the PoolSize.
	Tables int64
	// Results, Rows and Bytes are what the tables hold now, including what awaits
	// the sweep. Bytes is the memory of the rows and all that they reach, the sort
	// keys and the filters.
	Results, Rows, Bytes int64
	// Live is how many of the Results are being served.
	Live int64
	// Expired counts the results that sweeps have freed, whether they grew old or
	// were invalidated, replaced or evicted. Evictions counts the last of those causes.
	Expired, Evictions int64
}

// Stats returns the figures as they stand.
func (p *Paginator[F, T]) Stats() PaginatorStats {
	c, tables := p.cache.Stats(), p.pool.Stats()
	return PaginatorStats{
		Hits: c.Hits, Misses: c.Misses,
		Loads: c.Loads, LoadFailures: c.LoadFailures, Crashes: c.Crashes, Timeouts: c.Timeouts, LoadTime: c.LoadTime,
		Waiters: c.Waiters, AwakeActors: c.AwakeActors,
		Tables: tables.Tables, Results: tables.Results, Rows: tables.Rows, Bytes: tables.Bytes, Live: c.Entries,
		Expired: tables.Freed, Evictions: c.Evictions,
	}
}

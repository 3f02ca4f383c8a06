package messages

import "time"

// PageHit reports a page that was read from a result in memory.
type PageHit struct {
	Paginator string
	// FilterHash tells filters apart without showing them.
	FilterHash string
	// Duration is how long the page took; Rows is the size of the whole result.
	Duration time.Duration
	Rows     int
}

// PageMiss reports a page that had to wait for its query.
type PageMiss struct {
	Paginator  string
	FilterHash string
	// Duration is how long the page took; Rows is zero if the query failed.
	Duration time.Duration
	Rows     int
}

// PageStored reports a result that was put in a table.
type PageStored struct {
	Paginator  string
	FilterHash string
	// Duration covers the query and the storing.
	Duration time.Duration
	Rows     int
}

// Swept reports a sweep of a paginator's tables.
type Swept struct {
	Paginator string
	Tables    int
	// Bytes is what the tables hold afterwards.
	Bytes int64
	// Expired is how many results the sweep freed.
	Expired int
}

// Kind returns [KindPageHit].
func (*PageHit) Kind() Kind { return KindPageHit }

// Kind returns [KindPageMiss].
func (*PageMiss) Kind() Kind { return KindPageMiss }

// Kind returns [KindPageStored].
func (*PageStored) Kind() Kind { return KindPageStored }

// Kind returns [KindSwept].
func (*Swept) Kind() Kind { return KindSwept }

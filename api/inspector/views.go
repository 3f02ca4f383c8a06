package inspector

import (
	"context"
	"time"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
)

// source is what a page is about. A reading that fails in part returns the rest,
// with its problems.
type source interface {
	// live is cheap however much is cached. It leaves out the halted requests.
	live() *liveView
	contents(context.Context) *contentsView
	streams(state messages.State, withSteps bool) []stream
	// request reads one request with its steps, and tells how to look up those in transactions.
	request(ctx context.Context, tracker, id string) (request.Case, request.Receipts, error)
	// settle takes the ruling's Result as JSON, and returns the request's state afterwards.
	settle(ctx context.Context, tracker, id string, ruling request.Ruling) (messages.State, error)
}

// seconds is how the page gets durations.
type seconds float64

func secondsOf(d time.Duration) seconds { return seconds(max(d, 0).Seconds()) }

// liveView is what changes from moment to moment.
type liveView struct {
	// Subject names the node or the store.
	Subject string
	Options Options
	Halted  haltedList
	// Service is nil for a store.
	Service  *serviceView
	Problems []string `json:",omitempty"`
}

type serviceView struct {
	Parts []partRow
	// Flights are the oldest of FlightCount.
	Flights       []flightRow
	FlightCount   int
	DroppedEvents int64
}

type partRow struct {
	Name, Kind           string
	HasStore, Unmeasured bool

	Hits, Misses, LoadFailures, Crashes, Evictions, StoreErrors int64
	Entries, Bytes, Waiters, AwakeActors, Halted                int64
	StaleServes, Refused, QueuedLoads                           int64
	BreakerOpen                                                 bool
	TimeSaved                                                   seconds
	CostSaved                                                   float64
	// MeanLoad is nil before the first load.
	MeanLoad *seconds
}

type flightRow struct {
	Name    string
	Key     string `json:",omitempty"`
	Age     seconds
	Waiters int
}

// contentsView is what takes a sample to know.
type contentsView struct {
	Names    []profile
	Largest  []entryRow
	Problems []string `json:",omitempty"`
}

type entryRow struct {
	Name                        string
	Key, Value                  string `json:",omitempty"`
	ArgsBytes, ValueBytes, Hits int64
	Age                         seconds

	// reveal fills in Key and Value. It is called only for the rows that are shown.
	reveal func(*entryRow)
}

package request

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/keyactor/keyactor/messages"
)

// BulkConcurrency lets the rulings of one bulk action share commits.
const BulkConcurrency = 64

// maxFailuresInARow ends a bulk action whose store is down. Each further request
// would wait for its own timeout.
const maxFailuresInARow = 2 * BulkConcurrency

// ErrNotTried marks the requests that a bulk action did not come to.
var ErrNotTried = errors.New("not tried")

// Result is what a bulk action did to one request, or in a dry run would do.
type Result struct {
	// State is the request's afterwards, if Err is nil. StateUnknown is a free ID.
	State messages.State
	Err   error
}

// Tally sorts results for people. Its text is in the command's JSON.
type Tally string

// The tallies. Only a request that Failed may or may not have been changed.
const (
	Done     Tally = "done"
	Skipped  Tally = "skipped"
	Failed   Tally = "failed"
	NotTried Tally = "not tried"
)

// Tally returns the kind of result.
func (r Result) Tally() Tally {
	switch {
	case r.Err == nil:
		return Done
	case errors.Is(r.Err, ErrNotTried):
		return NotTried
	case errors.Is(r.Err, messages.ErrConflict):
		return Skipped
	}
	return Failed
}

// Explanation is the error's text, without the first words that the tally makes needless.
func (r Result) Explanation() string {
	if r.Err == nil {
		return ""
	}
	text := r.Err.Error()
	for _, kind := range []error{ErrNotTried, messages.ErrConflict, messages.ErrNotFound, messages.ErrInvalid} {
		text = strings.TrimPrefix(text, kind.Error()+": ")
	}
	return text
}

// RuleEach calls rule for each number below count, and returns the results in that
// order. One failure does not stop the others. Once ctx has ended or the store
// keeps failing, the rest get [ErrNotTried].
func RuleEach(ctx context.Context, count, concurrency int, rule func(i int) (messages.State, error)) []Result {
	results := make([]Result, count)
	var failuresInARow atomic.Int64
	var givenUp atomic.Bool
	var calls errgroup.Group
	calls.SetLimit(concurrency)
	for i := range results {
		calls.Go(func() error {
			switch result := &results[i]; {
			case ctx.Err() != nil:
				result.Err = fmt.Errorf("%w: %w", ErrNotTried, ctx.Err())
			case givenUp.Load():
				result.Err = fmt.Errorf("%w: %w %d times in a row", ErrNotTried, messages.ErrStore, maxFailuresInARow)
			default:
				result.Err = messages.ErrCrashed // It stays if rule calls runtime.Goexit.
				if result.State, result.Err = rule(i); !errors.Is(result.Err, messages.ErrStore) {
					failuresInARow.Store(0)
				} else if failuresInARow.Add(1) >= maxFailuresInARow {
					givenUp.Store(true)
				}
			}
			return nil
		})
	}
	_ = calls.Wait() // The errors are in the results.
	return results
}

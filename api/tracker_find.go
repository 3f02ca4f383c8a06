package api

import (
	"cmp"
	"context"
	"time"

	"github.com/keyactor/keyactor/actors/tracker"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
)

// FindOrder sorts what [Tracker.Find] returns.
type FindOrder uint8

// The orders. The first two go by StartedAt.
const (
	OldestFirst = FindOrder(request.OldestFirst)
	NewestFirst = FindOrder(request.NewestFirst)
	ByID        = FindOrder(request.ByID)
)

// FindOptions says what [Tracker.Find] looks for. A request must match each field
// that is set. The zero value finds all halted requests.
type FindOptions struct {
	// Running looks among the processing requests, in place of the halted ones.
	Running bool
	// IDs, unless nil, are the only IDs to find. So an empty list finds nothing.
	IDs []string
	// Text is a part of the ID, of the details, or of the method and path. It may also
	// be a log's id_hash. Reason is a part of the reason. Neither minds case.
	Text, Reason string
	// Step names a step that has begun and has no result on record.
	Step string
	// OlderThan and NewerThan bound the time since the request entered its state.
	OlderThan, NewerThan time.Duration

	Order FindOrder
	// Limit is the size of a page. Default: all in one.
	Limit int
	// After is the Next of the page before, which had the same Order.
	After string
}

// Found is a request as [Tracker.Find] saw it.
type Found[V any] struct {
	Status[V]
	// Seen names this halt of the request, or this claim on it. It holds in all processes.
	Seen string
}

// FoundPage is one page of requests.
type FoundPage[V any] struct {
	Requests []Found[V]
	// Total counts the requests that match, on all pages.
	Total int
	// Next is empty on the last page.
	Next string
}

// Find returns a page of the halted requests that match, for [Tracker.ReleaseAll]
// and its like. A request that matches throughout is on exactly one page, whatever
// is settled meanwhile. Each call reads all the tracker's halted requests.
func (t *Tracker[V]) Find(ctx context.Context, options FindOptions) (FoundPage[V], error) {
	err := cmp.Or(
		notNegative("OlderThan", options.OlderThan), notNegative("NewerThan", options.NewerThan), notNegative("Limit", options.Limit),
		require(options.Order <= ByID, "Order (%d) is not one of the orders", options.Order),
	)
	if err != nil {
		return FoundPage[V]{}, err
	}
	state, wanted := messages.StateHalted, make(map[string]bool, len(options.IDs))
	if options.Running {
		state = messages.StateProcessing
	}
	for _, id := range options.IDs {
		wanted[id] = true
	}
	page, err := request.Select(func(yield func(*tracker.Case[V], error) bool) {
		for c, err := range t.core.Cases(ctx, state, true) {
			if (err != nil || options.IDs == nil || wanted[c.ID]) && !yield(c, err) {
				return
			}
		}
	}, options.query())
	if err != nil {
		return FoundPage[V]{}, err
	}
	found := FoundPage[V]{Requests: make([]Found[V], len(page.Cases)), Total: page.Total, Next: page.Next}
	for i, c := range page.Cases {
		found.Requests[i] = Found[V]{statusOf(c.View), c.Mark()}
	}
	return found, nil
}

func (o *FindOptions) query() request.Query {
	return request.Query{
		Filter: request.Filter{Text: o.Text, Reason: o.Reason, Step: o.Step, OlderThan: o.OlderThan, NewerThan: o.NewerThan},
		Order:  request.Order(o.Order), After: o.After, Limit: o.Limit,
	}
}

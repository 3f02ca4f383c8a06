package inspector

import (
	"context"
	"encoding/json"
	"sync/atomic"
	"time"
)

// A reading is reused for restFactor times as long as it took, up to longestRest.
// So any number of open pages keep a view busy for about a tenth of the time at most.
const (
	restFactor  = 10
	longestRest = time.Minute
)

// reading shares one view, as JSON, between everyone who asks for it.
type reading struct {
	read               func(context.Context) ([]byte, error)
	leastRest, timeout time.Duration
	outdated           atomic.Bool

	// turn guards the rest. It is a channel so that a caller who leaves stops waiting.
	turn chan struct{}
	body []byte
	due  time.Time
}

func newReading[View any](read func(context.Context) View, leastRest, timeout time.Duration) *reading {
	return &reading{
		read:      func(ctx context.Context) ([]byte, error) { return json.Marshal(read(ctx)) },
		leastRest: leastRest, timeout: timeout, turn: make(chan struct{}, 1),
	}
}

func (r *reading) get(ctx context.Context) ([]byte, error) {
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	began := time.Now()
	if !r.outdated.Swap(false) && began.Before(r.due) {
		return r.body, nil
	}
	// Others may be waiting for this reading, so it goes on if its caller leaves.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), r.timeout)
	defer cancel()
	body, err := r.read(ctx)
	if err != nil {
		return nil, err
	}
	rest := r.leastRest
	// Waiting for a store that hangs is no work, and its return should be seen soon.
	if ctx.Err() == nil {
		rest = min(max(rest, restFactor*time.Since(began)), longestRest)
	}
	r.body, r.due = body, time.Now().Add(rest)
	return body, nil
}

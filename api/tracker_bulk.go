package api

import (
	"cmp"
	"context"
	"slices"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
)

// BulkOptions adjusts [Tracker.ReleaseAll] and its like. The zero value works.
type BulkOptions struct {
	// DryRun returns the results and changes nothing.
	DryRun bool
	// Concurrency is how many requests are handled at once, and so bounds the calls
	// of your function. Default 64.
	Concurrency int
}

// BulkResult is what became of one request.
type BulkResult struct {
	ID string
	// State is the request's afterwards, if Err is nil. [messages.StateUnknown] is a free ID.
	State messages.State
	// Err matches [ErrConflict] if the request was left alone because it is no longer as
	// it was found. After [ErrStore] the change may or may not have been made.
	Err error
}

// Halt takes the claim from a processing request whose work hangs, in whichever
// process that runs. The work's context is cancelled, in another process within about
// half a second, and nothing that it does is recorded any more. A request that can
// resume does so as after a crash. In any other state Halt fails with [ErrConflict].
//
// Callers of Do get [ErrHalted]. An HTTP client is told only once its handler returns.
// A process whose keyactor has no Halt does not cancel the work. [Transact] has no
// claim on record, and cannot be halted.
func (t *Tracker[V]) Halt(ctx context.Context, id, reason string) error {
	var none V
	_, err := t.core.Rule(ctx, id, request.Ruling{Verdict: request.Halt, Reason: reason}, none)
	return err
}

// ReleaseAll is [Tracker.Release] for requests from [Tracker.Find]. It leaves one
// alone that has been settled, resumed or claimed again since it was found.
//
// There is a result for each request, in their order. One that fails does not stop
// the others, but once ctx has ended or the store has failed 128 times in a row, the
// rest are not tried. The error is for wrong arguments; then nothing was changed.
//
// A try of [Tracker.Reconcile] counts as resuming. Find such a request again, or stop
// Reconcile meanwhile.
func (t *Tracker[V]) ReleaseAll(ctx context.Context, requests []Found[V], options BulkOptions) ([]BulkResult, error) {
	return t.ruleAll(ctx, requests, options, request.Ruling{Verdict: request.Release}, nil)
}

// HaltAll is [Tracker.Halt] in the manner of [Tracker.ReleaseAll], for requests that
// were found with Running.
func (t *Tracker[V]) HaltAll(ctx context.Context, requests []Found[V], reason string, options BulkOptions) ([]BulkResult, error) {
	return t.ruleAll(ctx, requests, options, request.Ruling{Verdict: request.Halt, Reason: reason}, nil)
}

// ResolveAll is [Tracker.Resolve] in the manner of [Tracker.ReleaseAll]. It calls value
// for each request, also in a dry run. An error or a panic there leaves that request as
// it is, and is its result.
func (t *Tracker[V]) ResolveAll(ctx context.Context, requests []Found[V], value func(context.Context, Status[V]) (V, error), options BulkOptions) ([]BulkResult, error) {
	if value == nil {
		return nil, require(false, "value is nil")
	}
	return t.ruleAll(ctx, requests, options, request.Ruling{Verdict: request.Resolve}, func(halted Status[V], _ *request.Ruling) (V, error) {
		return value(ctx, halted)
	})
}

// ResolveStepAll is [ResolveStep] in the manner of [Tracker.ResolveAll].
func ResolveStepAll[V, R any](ctx context.Context, t *Tracker[V], requests []Found[V], name string,
	result func(context.Context, Status[V]) (R, error), step StepOptions[R], options BulkOptions,
) ([]BulkResult, error) {
	model := newStep(name, step.Codec)
	if err := cmp.Or(require(t != nil, "the tracker is nil"), require(result != nil, "result is nil"), model.Invalid); err != nil {
		return nil, err
	}
	ruling := request.Ruling{Verdict: request.ResolveStep, Step: name, Codec: model.Codec}
	return t.ruleAll(ctx, requests, options, ruling, func(halted Status[V], ruling *request.Ruling) (none V, err error) {
		ruling.Result, err = newStep(name, step.Codec).keep(result(ctx, halted))
		return none, err
	})
}

// ruleAll calls complete, unless that is nil, to fit the ruling to each request and to get its value.
func (t *Tracker[V]) ruleAll(ctx context.Context, requests []Found[V], options BulkOptions, ruling request.Ruling,
	complete func(Status[V], *request.Ruling) (V, error),
) ([]BulkResult, error) {
	unseen := slices.IndexFunc(requests, func(r Found[V]) bool { return r.Seen == "" })
	if err := cmp.Or(notNegative("Concurrency", options.Concurrency), require(unseen < 0, "request %d has no Seen; get it from Find", unseen)); err != nil {
		return nil, err
	}
	ruled := request.RuleEach(ctx, len(requests), cmp.Or(options.Concurrency, request.BulkConcurrency), func(i int) (state messages.State, err error) {
		own := ruling
		own.Mark, own.DryRun = requests[i].Seen, options.DryRun
		err = engine.Guard(func() (err error) {
			var value V
			if complete != nil {
				value, err = complete(requests[i].Status, &own)
			}
			if err == nil {
				state, err = t.core.Rule(ctx, requests[i].ID, own, value)
			}
			return err
		})
		return state, err
	})
	results := make([]BulkResult, len(ruled))
	for i, r := range ruled {
		results[i] = BulkResult{requests[i].ID, r.State, r.Err}
	}
	return results, nil
}

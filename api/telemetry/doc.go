// Package telemetry reports a runtime to OpenTelemetry: metrics for each cache,
// memo, paginator, tracker and set of actors, and a span for each computation.
//
// It never exports a key, an ID, a value or the text of an error, and adds
// nothing to the cost of a hit. It owns no provider and no exporter.
//
// # Metrics
//
// Each name begins with "keyactor.", and each metric carries its own description.
//   - Counters: hits, misses, load.failures, load.crashes, load.refusals, evictions, stale,
//     saved.cost, halts, steps, resumes, turns, turn.replays, turn.failures, turn.crashes,
//     turn.refusals, store.errors, events.dropped.
//   - Up-down counters: waiters, actors.awake, entries, memory, loads.queued, breakers.open,
//     and saved.time, which is an estimate and may fall.
//   - A gauge: requests.halted.
//   - Histograms, by keyactor.outcome: load.duration, step.duration, turn.duration. Their
//     buckets run from 0.1 ms to 5 minutes.
//
// All but events.dropped have the attributes keyactor.name and keyactor.kind, which is
// cache, memo, paginator, tracker or actors. A metric is left out where it does not apply,
// as entries is for a tracker or actors with a store.
//
// # Spans
//
// A span is named for its kind and name, and has those two attributes and keyactor.outcome.
// Spans that your function starts are its children.
//   - A hit, a tracker's replay and a value or step result from the store have none.
//   - Callers that wait for one computation share one, under the caller that started it.
//     A waiter that takes over after a failure starts a new one.
//   - A reload by RefreshAfter is under the read that set it off, and may outlast that.
//   - GetMany has one for each key that is loaded. The batch function's own spans are
//     children of the caller's.
//   - A claim from Track and a handler behind the HTTP middleware have none, and no load.duration.
//   - A step's is named "step" and the tracker's name, and has the step's name in keyactor.step.
//   - A message to your own actors has one even for a replay. It includes the calls to the store.
//   - Work that resumes a request, or a call of settle, has a new one with keyactor.resumed.
//
// The outcome says what the function did. All but the first two set the status to error.
//
//	ok         returned a value
//	not_found  returned ErrNotFound; for a tracker that is an error
//	error      returned another error
//	crashed    panicked, called runtime.Goexit, or passed on an ErrCrashed
//	timeout    outlasted LoadTimeout; the span ends when the function does
//	cancelled  returned an error after its context was cancelled, as by Close
package telemetry

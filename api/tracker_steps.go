package api

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"reflect"
	"sync"
	"time"

	"github.com/keyactor/keyactor/actors/tracker"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// StepOptions says what to do about a step that was interrupted. With the zero
// value, the request stays halted until a person says whether the step happened.
//
// If the options change between attempts, an interrupted step gets the stricter kind.
// One that had no option is never checked. One that was Repeatable is in doubt if the
// process may have died in it.
//
// A step makes two writes to the store. A Repeatable one makes one, if its name is
// among the last 32 that the tracker has run as Repeatable. As it then starts without a
// write, the request of a dead process may have had an effect even if it lists no step.
type StepOptions[R any] struct {
	// Repeatable means that the step is safe to run again, as when its provider
	// knows a repeat by its [StepKey].
	Repeatable bool
	// Check asks the provider whether the step happened, and for its result. An
	// error is no answer. It takes precedence over Repeatable.
	Check func(context.Context) (result R, happened bool, err error)
	// CheckAfter is required with Check, and must be longer than the call can be in
	// flight. "It did not happen" counts only this long after the step began, and
	// the context of the step's run ends at half of it.
	// That context also ends when the lease is lost.
	CheckAfter time.Duration
	// Codec encodes the result, also without a Store. Default CBOR.
	Codec Codec[R]
}

// StepStatus tells where one step stands.
type StepStatus = messages.StepStatus

// Step runs one effect of a resumable request, and records its result. In a later
// attempt it returns that result without running. Its context must come from the
// work of a Resumable tracker, a Reconcile, or a handler of Resumable middleware.
//
// Any error interrupts the request: it halts, whatever its work then returns. So
// return a refusal, such as a declined card, as a value. An error from run leaves
// the step in doubt, unless it is [Retryable] or the step is Repeatable.
//
// The name is stored. It has 1 to 256 bytes, and is used once in a request. Steps
// may run in parallel, but not inside one another. A request has up to 1,000
// steps, whose results have up to 16 MiB together.
//
// A result past that limit leaves its step unfinished. A completed request keeps its
// steps' names and drops their results. Names are shown to operators.
//
// After a step's error, no further step starts in that attempt. Otherwise, what the
// work returns settles the request:
//
//   - A value completes it, even if a finished step was skipped. It halts instead if a
//     step is running or is still in doubt.
//   - A Retryable error frees it, if no step can have had an effect. Otherwise it
//     halts.
//   - Another error fails it. It halts instead if an earlier attempt may have come
//     further.
//
// Steps do not work under [Tracker.Track], in [Transact] or in a cache's loader. An
// inner Do has its own steps, or none.
func Step[R any](ctx context.Context, name string, run func(context.Context) (R, error), options StepOptions[R]) (R, error) {
	s := newStep(name, options.Codec)
	s.Kind, s.CheckAfter = options.kind(), options.CheckAfter
	s.Invalid = cmp.Or(s.Invalid, require(run != nil, "run is nil"), options.validate())
	s.Run = func(ctx context.Context) ([]byte, error) { return s.keep(run(ctx)) }
	if options.Check != nil {
		s.Check = func(ctx context.Context) ([]byte, bool, error) {
			result, happened, err := options.Check(ctx)
			if err != nil || !happened {
				return nil, false, err
			}
			raw, err := s.keep(result, nil)
			return raw, true, err
		}
	}
	return s.answer(tracker.RunStep(ctx, &s.Step))
}

// TxStep is a [Step] whose writes commit together with its result, so it is never
// in doubt. It must have no effect outside tx, and must not commit or roll back.
// The transactor comes from the tracker's Store. The result is stored as CBOR.
// A process that has lost the request to another cannot commit its step.
func TxStep[Tx, R any](ctx context.Context, db store.Transactor[Tx], name string, run func(context.Context, Tx) (R, error)) (R, error) {
	s := newStep[R](name, nil)
	s.Kind, s.Invalid = request.Transactional, cmp.Or(s.Invalid, require(run != nil, "run is nil"))
	return s.answer(tracker.RunTxStep(ctx, db, &s.Step, func(ctx context.Context, tx Tx) ([]byte, error) { return s.keep(run(ctx, tx)) }))
}

// StepKey returns the idempotency key to pass to a provider, in a step's run and
// Check, and "" elsewhere. It has 32 characters, and is the same in every attempt.
// A request that reuses a forgotten ID gets other keys.
func StepKey(ctx context.Context) string { return tracker.StepKey(ctx) }

// Steps lists the steps that a request has begun, in that order. Another process's
// Repeatable step may be missing until it has finished.
func (t *Tracker[V]) Steps(ctx context.Context, id string) ([]StepStatus, error) {
	return t.core.Steps(ctx, id)
}

// ResolveStep says that a step of a halted request happened, with the result. The
// request stays halted until it is retried or reconciled, and then goes on from
// there. Of the options only Codec is used. It fails with [ErrConflict] if the
// request is not halted, or if the step has finished or never began.
func ResolveStep[V, R any](ctx context.Context, t *Tracker[V], id, name string, result R, options StepOptions[R]) error {
	s := newStep(name, options.Codec)
	if err := cmp.Or(require(t != nil, "the tracker is nil"), s.Invalid); err != nil {
		return err
	}
	raw, err := s.keep(result, nil)
	if err != nil {
		return err
	}
	return t.resolveStep(ctx, id, name, s.Codec, raw)
}

func (t *Tracker[V]) resolveStep(ctx context.Context, id, name, codecName string, result []byte) error {
	return t.settle(ctx, tracker.Settlement[V]{ID: id, Step: &request.Ruling{Verdict: request.ResolveStep, Step: name, Codec: codecName, Result: result}})
}

func (o *StepOptions[R]) kind() request.StepKind {
	switch {
	case o.Check != nil:
		return request.Checked
	case o.Repeatable:
		return request.Repeatable
	}
	return request.Once
}

func (o *StepOptions[R]) validate() error {
	return cmp.Or(
		require(o.Check == nil || o.CheckAfter > 0, "Check needs a positive CheckAfter: longer than the call can be in flight"),
		require(o.Check != nil || o.CheckAfter == 0, "CheckAfter is set, and Check is nil"),
	)
}

// step carries a typed result past the tracker, which sees bytes.
type step[R any] struct {
	tracker.Step
	format format.Format[R]
	result R
}

// stepFormats holds a format for each type of result and of codec. Making one is slow.
var stepFormats sync.Map

func newStep[R any](name string, chosen Codec[R]) *step[R] {
	s := &step[R]{Step: tracker.Step{Name: name}}
	types := [2]reflect.Type{reflect.TypeFor[R](), reflect.TypeOf(chosen)}
	known, ok := stepFormats.Load(types)
	if !ok {
		if known, s.Invalid = format.Of(chosen); s.Invalid != nil {
			return s
		}
		stepFormats.Store(types, known)
	}
	s.format = known.(format.Format[R])
	if s.Codec = s.format.Name; chosen != nil {
		s.format.Codec = chosen
	}
	s.Replay = func(raw []byte) (err error) {
		note, raw := codec.CutNote(s.Codec, raw)
		// A codec may hand out the bytes that it is given, and the journal keeps these.
		s.result, err = s.format.DecodeResult(bytes.Clone(raw), note)
		return err
	}
	return s
}

func (s *step[R]) keep(result R, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	raw, note, err := s.format.EncodeResult(result)
	if err != nil {
		return nil, fmt.Errorf("the result cannot be stored: %w", err)
	}
	s.result = result
	return codec.JoinNote(note, raw), nil
}

func (s *step[R]) answer(err error) (result R, _ error) {
	if err != nil {
		return result, err
	}
	return s.result, nil
}

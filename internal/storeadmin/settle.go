package storeadmin

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// ChangedError means that a request was no longer as it had been read. It matches messages.ErrConflict.
type ChangedError struct{ Now messages.State }

func (e *ChangedError) Error() string {
	return fmt.Sprintf("the request changed meanwhile, and is now %v; nothing was written", e.Now)
}

// Is reports whether target is messages.ErrConflict.
func (*ChangedError) Is(target error) bool { return target == messages.ErrConflict }

// Settle applies the ruling if the request is still as it was read, whole, and
// returns what it wrote. For Resolve, the ruling's Codec and Result are
// the request's value. The caller checks that the request's state allows the ruling.
func Settle(ctx context.Context, s store.Store, record *store.Record, ruling request.Ruling) (store.Content, error) {
	for tries := 1; ; tries++ {
		content, err := ruled(ctx, s, record, &ruling)
		if err != nil || ruling.DryRun {
			return content, err
		}
		content.Token = rand.Text()
		now, err := s.Write(ctx, store.Write{Content: content, IfToken: record.Token, IfStates: []messages.State{record.State}, IfLeaseEnd: record.LeaseEnd})
		switch sameClaim := now.Token == record.Token && record.State == messages.StateProcessing; {
		case err == nil:
			return content, nil
		case !errors.Is(err, store.ErrConflict):
			return content, storeFailure{err}
		case sameClaim && abandoned(record) && now.State == messages.StateHalted:
			// A tracker has only noted what the operator saw.
		case sameClaim && ruling.Verdict == request.Halt && now.State == messages.StateProcessing && tries < request.HaltTries:
			time.Sleep(request.HaltPause)
		default:
			return content, &ChangedError{StateOf(&now)}
		}
		record = &now
	}
}

// storeFailure is a store's error, with its own text, that matches messages.ErrStore.
type storeFailure struct{ error }

func (e storeFailure) Unwrap() []error { return []error{e.error, messages.ErrStore} }

// Rule reads a request, and settles it if its state allows the ruling. It returns
// what it wrote. For a verdict that takes a value, encode makes the ruling's
// Codec and Result fit the record.
func Rule(ctx context.Context, s store.Store, tracker, id string, ruling request.Ruling, encode func(*store.Record, *request.Ruling) error) (written store.Content, err error) {
	record, err := Get(ctx, s, tracker, id)
	switch state := StateOf(&record); {
	case err != nil:
		return written, err
	case state == messages.StateUnknown:
		return written, request.ErrNoRequest
	case !slices.Contains(ruling.Verdict.States(), state):
		return written, fmt.Errorf("%w: the request is %v", messages.ErrConflict, state)
	}
	if ruling.Verdict.TakesValue() {
		if err := encode(&record, &ruling); err != nil {
			return written, fmt.Errorf("%w: %w", messages.ErrInvalid, err)
		}
	}
	return Settle(ctx, s, &record, ruling)
}

// Get reads a request. An absent one has StateUnknown.
func Get(ctx context.Context, s store.Store, tracker, id string) (store.Record, error) {
	if CheckName(tracker) != nil || id == "" || len(id) > store.MaxKeySize {
		return store.Record{}, fmt.Errorf("%w: the tracker or the ID is missing, or cannot be one", messages.ErrInvalid)
	}
	record, err := s.Get(ctx, tracker, []byte(id))
	switch {
	case err != nil:
		return record, storeFailure{err}
	case record.Kind == store.KindEntry:
		return record, fmt.Errorf("%w: %.80q is a cache, not a tracker", messages.ErrInvalid, tracker)
	case record.Kind == store.KindState:
		return record, fmt.Errorf("%w: %.80q is a set of actors, not a tracker", messages.ErrInvalid, tracker)
	}
	return record, nil
}

func ruled(ctx context.Context, s store.Store, record *store.Record, ruling *request.Ruling) (store.Content, error) {
	content := record.Content
	if ruling.Verdict == request.Release && record.State == messages.StateCompleted {
		// It was forced, and the steps' results are gone.
		content.State = messages.StateUnknown
		return content, nil
	}
	c := CaseOf(record)
	if c.Unreadable != nil && record.Resumable && ruling.Verdict != request.Resolve {
		return content, c.Unreadable
	}
	outcome, err := ruling.Apply(&c.Case, record.Now, ruling.Receipts()(ctx, s, c.Tracker, c.ID))
	if err != nil {
		return content, err
	}
	if content.State, content.Reason = outcome.State, outcome.Reason; content.State == messages.StateCompleted {
		content.Codec, content.RawSize = ruling.Codec, int64(len(ruling.Result))
		if content.Value, err = payload.Pack(ruling.Result); err != nil {
			return content, err
		}
	}
	return content, outcome.History.Fill(&content)
}

package sqlstore

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// ErrClosed is the cause of every error from a store that was closed.
var ErrClosed = errors.New("the store is closed")

// Store implements store.Store on a Backend. Public stores embed it, so each of
// its exported methods is public too.
type Store struct {
	backend Backend
	batcher batcher
	news    *Signal
	poll    time.Duration
	life    context.Context
}

// Config tunes a Store to its backend.
type Config struct {
	// Lanes is how many batches may run at once.
	Lanes int
	// Interruptible says that Apply returns as soon as its context ends, so that a
	// caller can run it and still keep its deadline.
	Interruptible bool
	// Poll is how often a waiting Changes looks at the log.
	Poll time.Duration
	// News makes it look at once.
	News *Signal
}

// Start returns a running store, and a function that ends its calls and goroutines.
func Start(backend Backend, cfg Config) (s *Store, stop func()) {
	life, cancel := context.WithCancel(context.Background())
	s = &Store{backend: backend, news: cfg.News, poll: cfg.Poll, life: life}
	s.batcher = batcher{backend: backend, logged: cfg.News.Raise, life: life, ready: make(chan struct{}, 1), lanes: cfg.Lanes, callersRun: cfg.Interruptible}
	var lanes sync.WaitGroup
	for range cfg.Lanes {
		lanes.Go(s.batcher.serve)
	}
	return s, func() {
		cancel()
		lanes.Wait()
	}
}

func (s *Store) explain(err error) error {
	if err == nil {
		return nil
	}
	if s.life.Err() != nil {
		err = ErrClosed
	}
	return s.backend.Explain(err)
}

func newEdit(name string, key []byte, r rule) *edit {
	return &edit{name: name, slot: slotOf(key), rule: r, weight: len(key)}
}

// Get implements [store.Store].
func (s *Store) Get(ctx context.Context, name string, key []byte) (store.Record, error) {
	if err := checkAddress(name, key); err != nil {
		return store.Record{}, s.explain(err)
	}
	row, now, err := s.backend.Read(ctx, name, slotOf(key))
	if err != nil {
		return store.Record{}, s.explain(err)
	}
	return Standing(&row, name, key, now), nil
}

// Claim implements [store.Store].
func (s *Store) Claim(ctx context.Context, c store.Claim) (store.Record, error) {
	if err := checkClaim(&c); err != nil {
		return store.Record{}, s.explain(err)
	}
	e := newEdit(c.Name, c.Key, claimRule(&c))
	if e.payload = true; c.Over == "" {
		e.guess = &guess{}
	}
	err := s.apply(ctx, e)
	if interrupted(err) {
		err = s.apply(ctx, e) // Repeating a claim that was won wins.
	}
	if err != nil {
		return store.Record{}, s.explain(err)
	}
	return e.result.record, nil
}

// Write implements [store.Store].
func (s *Store) Write(ctx context.Context, w store.Write) (store.Record, error) {
	if err := checkWrite(&w); err != nil {
		return store.Record{}, s.explain(err)
	}
	e := newEdit(w.Name, w.Key, writeRule(&w))
	e.weight += len(w.Args) + len(w.Value) + textSize(&w.Content)
	if settlesClaim(&w) {
		e.guess = &guess{w.IfToken}
	}
	// Whoever has locked a lapsed claim may be renewing it. So its halt counts as a
	// conflict, and the sweep that asked for it goes on to the other claims.
	patience := forever
	if w.State == messages.StateHalted && !w.IfLeaseEnd.IsZero() {
		patience = 0
	}
	locked, err := s.applyWithin(ctx, patience, []*edit{e})
	// A conflict the second time may be with the first, so the outcome stays unknown.
	if interrupted(err) && w.IfToken != "" && s.apply(ctx, e) == nil && !e.result.conflict {
		err = nil
	}
	switch {
	case err != nil:
		return store.Record{}, s.explain(err)
	case len(locked) > 0:
		rec, err := s.Get(ctx, w.Name, w.Key)
		return rec, cmp.Or(err, store.ErrConflict)
	case e.result.conflict:
		return e.result.record, store.ErrConflict
	}
	return e.result.record, nil
}

// settlesClaim reports whether the row is likely to be a bare claim, and can be
// written on that guess. A guess writes no tags and logs nothing, and a halt needs both.
func settlesClaim(w *store.Write) bool {
	return w.IfToken != "" && w.State != messages.StateUnknown && w.State != messages.StateHalted && w.IfLeaseEnd.IsZero() && !w.Resumable &&
		(len(w.IfStates) == 0 || slices.Contains(w.IfStates, messages.StateProcessing))
}

func interrupted(err error) bool {
	_, ok := errors.AsType[Interrupted](err)
	return ok
}

// Renew implements [store.Store].
func (s *Store) Renew(ctx context.Context, name string, claims []store.Held, lease time.Duration) error {
	if err := errors.Join(checkName(name), checkDuration("lease", lease)); err != nil {
		return s.explain(err)
	}
	edits := make([]*edit, len(claims))
	for i, held := range claims {
		edits[i] = newEdit(name, held.Key, renewRule(held, lease))
	}
	patience := min(lease/leaseShare, longestCommit)
	if lease == 0 {
		patience = longestCommit
	}
	locked, err := s.applyWithin(ctx, patience, edits)
	if len(locked) == 0 {
		return s.explain(err)
	}
	var left Unrenewed
	for i, e := range edits { // Both lists are in the same order.
		if len(left) < len(locked) && locked[len(left)] == e {
			left = append(left, store.Held{Key: bytes.Clone(claims[i].Key), Token: claims[i].Token})
		}
	}
	if err != nil {
		return s.explain(fmt.Errorf("%w: %w", left, ctx.Err()))
	}
	return s.explain(left)
}

// Touch implements [store.Store].
func (s *Store) Touch(ctx context.Context, name string, hits []store.Hits) error {
	if err := checkName(name); err != nil {
		return s.explain(err)
	}
	edits := make([]*edit, len(hits))
	for i, h := range hits {
		edits[i] = newEdit(name, h.Key, touchRule(h.Count, h.Ago))
	}
	_, err := s.applyWithin(ctx, longestCommit, edits) // A row that stays locked loses its hits.
	return s.explain(err)
}

package cache

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// errElsewhere says that another process is computing the key. No caller sees it.
var errElsewhere = errors.New("the key is claimed")

// search is one task's dealings with the store.
type search struct {
	// key is the encoded key, and row the key of the row that this version has for it.
	key, row []byte
	// discarded is the token of a row that would not do, and rejectedAt the creation of one that was rejected.
	discarded    string
	rejectedAt   time.Time
	askedForWord bool
	// readOnly is true for a search that must not claim the key.
	readOnly bool

	// token is that of the claim, if one was won. The row was then in the state found.
	token  string
	found  messages.State
	origin origin
	ended  sync.Once
}

// load gives the run its record: from the store, or computed under a claim, or,
// since a cache fails open, computed without the store.
func (d *storeTier[K]) load(r *run[K]) error {
	s := &search{}
	err := d.look(&r.Work, &r.task, s)
	for wait := storeclient.FirstPoll; errors.Is(err, errElsewhere); wait = min(2*wait, storeclient.LastPoll) {
		r.pause(wait)
		err = d.look(&r.Work, &r.task, s)
	}
	if err != nil || r.record != nil {
		return err
	}
	// The claim ends with the write, or with the run, which comes first for a loader that ignores its context.
	defer d.giveUp(s)
	defer d.cache.onCancel(&r.Work, func() { d.giveUp(s) })()
	err = r.compute()
	d.settle(&r.Work, &r.task, s)
	return err
}

// onCancel calls do on a worker when ctx ends, unless stop is called first.
func (c *Core[K]) onCancel(ctx context.Context, do func()) (stop func() bool) {
	return context.AfterFunc(ctx, func() { c.env.Go(func() error { do(); return nil }, func(error) {}) })
}

func (r *run[K]) pause(wait time.Duration) {
	timer := time.NewTimer(wait)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-r.nudged:
	case <-r.Done():
	}
}

// look gives the task a stored record, or claims the key. If it returns nil and no
// record, the value is to be computed: under the claim, or without a store that failed.
func (d *storeTier[K]) look(ctx context.Context, t *task[K], s *search) (err error) {
	if s.key == nil {
		if s.key, err = d.format.EncodeKey(t.key); err != nil {
			return err
		}
		s.row = s.key
	}
	if d.table.Hanging() {
		return t.mayLoad(ctx)
	}
	readAt := d.cache.env.Now()
	seen, err := d.find(ctx, s)
	if err != nil {
		return t.mayLoad(ctx)
	}
	if t.rejected && s.rejectedAt.IsZero() {
		s.rejectedAt = seen.CreatedAt
	}
	if seen.Token != s.discarded && !seen.CreatedAt.Equal(s.rejectedAt) && d.current(ctx, &seen, s.origin.family) && d.adopt(t, &seen, readAt) {
		return nil
	}
	s.discarded = seen.Token
	if err = t.mayLoad(ctx); err != nil || s.readOnly {
		return err
	}
	// A claim that is lost asks the store for word when the winner has finished.
	if seen.Leased() && s.askedForWord {
		return errElsewhere
	}
	s.askedForWord = true
	return d.claim(ctx, s, seen.Token)
}

func (d *storeTier[K]) claim(ctx context.Context, s *search, over string) (err error) {
	if s.origin.watch, err = d.ensureWatch(ctx, s.row); err != nil {
		return context.Cause(ctx)
	}
	claim := store.Content{Key: s.row, Token: d.cache.env.NewToken(), Node: d.cache.env.Node}
	standing, err := d.table.Claim(ctx, claim, over)
	switch {
	case err != nil:
		d.giveUpLater(claim)
		return context.Cause(ctx)
	case standing.Token != claim.Token:
		return errElsewhere
	}
	s.token, s.found = claim.Token, standing.State
	if s.origin.family == "" && settled(&standing) {
		// A refresh is no invalidation, so other versions keep their values.
		s.origin.family = originOf(&standing).family
	}
	if len(s.row) != len(s.key) && !settled(&standing) {
		// The store has a value for the key, but only another version's.
		d.cache.counters.StoreDiscards.Add(1)
	}
	return nil
}

// settle follows a computation. It stores the task's record, if it has one, and ends the claim.
func (d *storeTier[K]) settle(ctx context.Context, t *task[K], s *search) {
	defer d.giveUp(s)
	if t.record == nil {
		return
	}
	d.tie(t.record, s.row, d.cache.env.Now())
	if s.token == "" || ctx.Err() != nil {
		return
	}
	if t.record.terms.notFound != nil && s.found == messages.StateCompleted && d.cache.config.StaleFor > 0 {
		// Other processes would go on giving the value as stale, and hear only of a Delete.
		_, _ = d.table.Delete(context.Background(), s.key, "")
		return
	}
	s.origin.ownAge = t.maxAge != 0
	err := d.save(t.record, s.token, s.origin)
	if t.overtaken = errors.Is(err, store.ErrConflict); err == nil {
		s.ended.Do(func() { d.table.Forget(s.token) })
	}
}

// giveUp ends a claim that has written nothing. If that fails, its lease runs out.
func (d *storeTier[K]) giveUp(s *search) {
	if s.token == "" {
		return
	}
	s.ended.Do(func() {
		d.table.Forget(s.token)
		ctx := context.Background()
		if s.found == messages.StateProcessing {
			_, _ = d.table.Write(ctx, store.Content{Key: s.row}, s.token, messages.StateProcessing)
		} else {
			_ = d.table.GiveWay(ctx, store.Held{Key: s.row, Token: s.token})
		}
	})
}

// giveUpLater ends a claim that may have been stored although its call failed.
func (d *storeTier[K]) giveUpLater(claim store.Content) {
	d.cache.env.Go(func() error {
		return d.table.GiveWay(d.cache.env.Lifetime, store.Held{Key: claim.Key, Token: claim.Token})
	}, func(error) {})
}

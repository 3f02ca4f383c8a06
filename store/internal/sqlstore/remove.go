package sqlstore

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/keyactor/keyactor/store"
)

// Delete implements [store.Store]. It works a page at a time, so that other
// writers get their turns. With an error it returns how many it had removed.
func (s *Store) Delete(ctx context.Context, d store.Delete) (int, error) {
	if err := checkAddress(d.Name, d.Key); err != nil {
		return 0, s.explain(err)
	}
	if d.Key != nil {
		removed, err := s.deleteKey(ctx, d)
		return removed, s.explain(err)
	}
	removed, err := s.deleteMany(ctx, d)
	return removed, s.explain(err)
}

func (s *Store) deleteKey(ctx context.Context, d store.Delete) (int, error) {
	change := store.Change{Kind: store.ChangedKey, Name: d.Name, Key: bytes.Clone(d.Key), Origin: d.Origin}
	done, err := s.count(ctx, forever, newEdit(d.Name, d.Key, deleteRule("")), newEdit(d.Name, d.Key, logRule(change)))
	return done.removed, err
}

// deleteMany first goes past locked rows, so that they keep no other entry alive.
// If there were any, it does it all again and waits for them.
func (s *Store) deleteMany(ctx context.Context, d store.Delete) (int, error) {
	first, err := s.deleteWithin(ctx, 0, d)
	if err != nil || first.locked == 0 {
		return first.removed, err
	}
	second, err := s.deleteWithin(ctx, forever, d)
	return first.removed + second.removed, err
}

// deleteWithin needs no lock on the name, because of the order of its steps. Take
// a claim that is held when it begins, and whose Write carries the tag:
//
//   - if the bar reaches the row first, the Write conflicts;
//   - if the Write does, it is committed before the walk of the tag begins, which
//     therefore finds it.
//
// The change is logged last, so whoever reloads on seeing it finds nothing old.
func (s *Store) deleteWithin(ctx context.Context, patience time.Duration, d store.Delete) (done tally, err error) {
	sweep := func(p Page, r rule) error {
		return s.walk(ctx, p, func(rows []Row, _ int64) (bool, error) {
			more, err := s.count(ctx, patience, editsOf(rows, r)...)
			done.add(more)
			return true, err
		})
	}
	change := store.Change{Kind: store.ChangedAll, Name: d.Name, Origin: d.Origin}
	p := Page{Name: d.Name, Kind: int64(store.KindEntry), Limit: PageRows}
	if d.Tag != "" {
		p.Path = Claimed
		if err := sweep(p, barRule(d.Tag)); err != nil {
			return done, err
		}
		p.Path, p.Tag = Tagged, tagID(d.Tag)
		change.Kind, change.Tag = store.ChangedTag, d.Tag
	}
	if err := sweep(p, deleteRule(d.Tag)); err != nil {
		return done, err
	}
	return done, s.apply(ctx, newEdit(d.Name, nil, logRule(change)))
}

func editsOf(rows []Row, r rule) []*edit {
	edits := make([]*edit, len(rows))
	for i := range rows {
		edits[i] = &edit{name: rows[i].Name, slot: rows[i].Slot, rule: r}
	}
	return edits
}

// A tally counts the edits that removed something that counts, and those whose rows were locked.
type tally struct{ removed, locked int }

func (t *tally) add(more tally) { t.removed, t.locked = t.removed+more.removed, t.locked+more.locked }

func (s *Store) count(ctx context.Context, patience time.Duration, edits ...*edit) (tally, error) {
	locked, err := s.applyWithin(ctx, patience, edits)
	if err != nil {
		return tally{}, err
	}
	done := tally{locked: len(locked)}
	for _, e := range edits {
		if e.done && e.result.counted {
			done.removed++
		}
	}
	return done, nil
}

// Prune implements [store.Store].
func (s *Store) Prune(ctx context.Context, name string, limit int) (removed int, more bool, err error) {
	if limit <= 0 {
		return 0, false, s.explain(fmt.Errorf("the limit of a Prune must be positive, not %d", limit))
	}
	for name, err := range s.names(ctx, name) {
		var n int
		if err == nil {
			n, err = s.pruneName(ctx, name, limit-removed)
		}
		if removed += n; err != nil {
			return removed, false, s.explain(err)
		}
		if removed == limit {
			break
		}
	}
	more, err = s.backend.Tidy(ctx)
	return removed, more || removed == limit, s.explain(err)
}

// pruneName leaves locked rows to a later Prune.
func (s *Store) pruneName(ctx context.Context, name string, limit int) (removed int, err error) {
	var done tally
	for done.removed < limit {
		rows, _, err := s.backend.Page(ctx, Page{Name: name, Path: Due, Skip: done.locked, Limit: min(limit-done.removed, PageRows)})
		if err != nil {
			return done.removed, err
		}
		more, err := s.count(ctx, 0, editsOf(rows, pruneRule)...)
		if done.add(more); err != nil || more == (tally{}) { // None is left, or another process has pruned them.
			return done.removed, err
		}
	}
	return done.removed, nil
}

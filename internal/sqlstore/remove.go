package sqlstore

import (
	"bytes"
	"context"
	"fmt"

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
	return s.count(ctx, newEdit(d.Name, d.Key, deleteRule("")), newEdit(d.Name, d.Key, logRule(change)))
}

// deleteMany needs no lock on the name, because of the order of its steps. Take
// a claim that is held when it begins, and whose Write carries the tag:
//
//   - if the bar reaches the row first, the Write conflicts;
//   - if the Write does, it is committed before the walk of the tag begins, which
//     therefore finds it.
//
// The change is logged last, so whoever reloads on seeing it finds nothing old.
func (s *Store) deleteMany(ctx context.Context, d store.Delete) (int, error) {
	change := store.Change{Kind: store.ChangedAll, Name: d.Name, Origin: d.Origin}
	p := Page{Name: d.Name, Kind: int64(store.KindEntry), Limit: PageRows}
	if d.Tag != "" {
		p.Path = Claimed
		if _, err := s.sweep(ctx, p, barRule(d.Tag)); err != nil {
			return 0, err
		}
		p.Path, p.Tag = Tagged, tagID(d.Tag)
		change.Kind, change.Tag = store.ChangedTag, d.Tag
	}
	removed, err := s.sweep(ctx, p, deleteRule(d.Tag))
	if err != nil {
		return removed, err
	}
	return removed, s.apply(ctx, newEdit(d.Name, nil, logRule(change)))
}

// sweep applies a rule to every row on a path.
func (s *Store) sweep(ctx context.Context, p Page, r rule) (counted int, err error) {
	err = s.walk(ctx, p, func(rows []Row, _ int64) (bool, error) {
		n, err := s.count(ctx, editsOf(rows, r)...)
		counted += n
		return true, err
	})
	return counted, err
}

func editsOf(rows []Row, r rule) []*edit {
	edits := make([]*edit, len(rows))
	for i := range rows {
		edits[i] = &edit{name: rows[i].Name, slot: rows[i].Slot, rule: r}
	}
	return edits
}

// count applies the edits and returns how many of them removed something that counts.
func (s *Store) count(ctx context.Context, edits ...*edit) (int, error) {
	if err := s.apply(ctx, edits...); err != nil {
		return 0, err
	}
	n := 0
	for _, e := range edits {
		if e.result.counted {
			n++
		}
	}
	return n, nil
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

func (s *Store) pruneName(ctx context.Context, name string, limit int) (removed int, err error) {
	for removed < limit {
		rows, _, err := s.backend.Page(ctx, Page{Name: name, Path: Due, Limit: min(limit-removed, PageRows)})
		if err != nil {
			return removed, err
		}
		n, err := s.count(ctx, editsOf(rows, pruneRule)...)
		if removed += n; err != nil || n == 0 { // None is left, or another process is pruning them.
			return removed, err
		}
	}
	return removed, nil
}

package sqlstore

import (
	"context"
	"iter"
	"slices"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// names yields the given name, or every name in use if that is empty.
func (s *Store) names(ctx context.Context, only string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		if only != "" {
			yield(only, checkName(only))
			return
		}
		for name := ""; ; {
			var err error
			if name, err = s.backend.NextName(ctx, name); err != nil {
				yield("", err)
				return
			}
			if name == "" || !yield(name, nil) {
				return
			}
		}
	}
}

// walk visits the pages of a path until visit returns false. Each page is a
// read of its own, so no connection or snapshot is held while visit runs.
func (s *Store) walk(ctx context.Context, p Page, visit func(rows []Row, now int64) (bool, error)) error {
	for p.From = []byte{}; ; {
		rows, now, err := s.backend.Page(ctx, p)
		if err != nil || len(rows) == 0 {
			return err
		}
		weight := 0
		for i := range rows {
			weight += rows[i].Weight()
		}
		p.From = append(slices.Clone(rows[len(rows)-1].Slot), 0)
		if more, err := visit(rows, now); err != nil || !more {
			return err
		}
		if len(rows) < p.Limit && weight < PageBytes {
			return nil
		}
	}
}

// Scan implements [store.Store].
func (s *Store) Scan(ctx context.Context, q store.Query) iter.Seq2[store.Record, error] {
	return func(yield func(store.Record, error) bool) {
		more := true
		visit := func(rows []Row, now int64) (bool, error) {
			for i := 0; more && i < len(rows); i++ {
				if err := ctx.Err(); err != nil {
					return false, err
				}
				if rec := rows[i].view(now); matches(&q, &rec) {
					more = yield(rec, nil)
				}
			}
			return more, nil
		}
		for name, err := range s.names(ctx, q.Name) {
			for _, p := range pagesFor(name, &q) {
				if err == nil && more {
					err = s.walk(ctx, p, visit)
				}
			}
			if err != nil {
				yield(store.Record{}, s.explain(err))
			}
			if err != nil || !more {
				return
			}
		}
	}
}

func pagesFor(name string, q *store.Query) []Page {
	p := Page{Name: name, Kind: int64(q.Kind), State: int64(q.State), Payloads: !q.NoPayloads, Limit: PageRows}
	switch {
	case q.Claimed:
		p.Path, p.Sweep = Claimed, true
	case q.State == messages.StateHalted:
		p.Path, p.Sweep = Halted, true
		disguised := p
		disguised.Path, disguised.Tag, disguised.Kind, disguised.State = Tagged, tagID(haltedTag), kindResumable, 0
		if q.Kind != store.KindEntry {
			return []Page{p, disguised}
		}
	case q.Tag != "":
		p.Path, p.Tag = Tagged, tagID(q.Tag)
	}
	if q.Kind == store.KindRequest {
		p.Kind = 0 // Requests are stored under two kinds.
	}
	return []Page{p}
}

// matches checks what a Page cannot.
func matches(q *store.Query, rec *store.Record) bool {
	return rec.State != messages.StateUnknown &&
		(q.Kind == 0 || q.Kind == rec.Kind) && (!q.Claimed || !rec.LeaseEnd.IsZero()) &&
		(q.State == messages.StateUnknown || q.State == rec.State) &&
		(q.Tag == "" || slices.Contains(rec.Tags, q.Tag))
}

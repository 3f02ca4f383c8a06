package sqlstore

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// An Annex is what other tables hold for a row.
type Annex struct {
	Receipts []store.Receipt
	Note     []byte
}

// A Parcel is one import. Unless its Action is Keep, its Receipts replace the row's.
type Parcel struct {
	*Target
	Annex
}

// Refused reports whether the import's condition failed in Decide.
func (p Parcel) Refused() bool { return p.edits[0].result.conflict }

// HasReceipts reports whether the parcel brings any.
func (p Parcel) HasReceipts() bool { return len(p.Receipts) > 0 }

// Targets returns the parcels' targets.
func Targets(parcels []Parcel) []*Target {
	targets := make([]*Target, len(parcels))
	for i := range parcels {
		targets[i] = parcels[i].Target
	}
	return targets
}

func checkBatch(name string, keys [][]byte) error {
	if len(keys) > store.MaxCopyBatch {
		return fmt.Errorf("the call has %d keys, and the limit is %d", len(keys), store.MaxCopyBatch)
	}
	seen := make(map[string]bool, len(keys))
	for _, key := range keys {
		if err := checkAddress(name, key); err != nil {
			return err
		}
		if seen[string(key)] {
			return errors.New("the call has a key twice")
		}
		seen[string(key)] = true
	}
	return nil
}

// Survey implements [store.Copier].
func (s *Store) Survey(ctx context.Context, name string, keys [][]byte) ([]store.Copy, error) {
	if err := checkBatch(name, keys); err != nil || len(keys) == 0 {
		return nil, s.explain(err)
	}
	edits, slots := make([]*edit, len(keys)), make([][]byte, len(keys))
	for i, key := range keys {
		edits[i] = newEdit(name, key, surveyRule)
		slots[i] = edits[i].slot
	}
	if err := s.apply(ctx, edits...); err != nil {
		return nil, s.explain(err)
	}
	annexes, err := s.backend.Annexes(ctx, name, slots)
	if err != nil {
		return nil, s.explain(err)
	}
	copies := make([]store.Copy, len(keys))
	for i, e := range edits {
		c := &copies[i]
		c.Record, c.Note = e.result.record, annexes[i].Note
		if c.Name, c.Key = name, bytes.Clone(keys[i]); c.State != messages.StateUnknown {
			c.Receipts = annexes[i].Receipts
		}
	}
	return copies, nil
}

func surveyRule(c *Target, now int64) result {
	rec := c.New.view(now)
	rec.Args, rec.Value = nil, nil
	return result{record: rec}
}

// Import implements [store.Copier]. A batch of the batcher may apply to only some
// of its rows, so an import has a commit of its own.
func (s *Store) Import(ctx context.Context, name string, imports []store.Import) error {
	keys := make([][]byte, len(imports))
	for i := range imports {
		keys[i] = imports[i].Key
	}
	if err := cmp.Or(checkBatch(name, keys), ctx.Err()); err != nil || len(keys) == 0 {
		return s.explain(err)
	}
	parcels := make([]Parcel, len(imports))
	for i := range imports {
		in := &imports[i]
		e := newEdit(name, in.Key, importRule(in))
		parcels[i] = Parcel{&Target{Name: name, Slot: e.slot, edits: []*edit{e}}, Annex{Note: in.Note}}
		if in.NoteOnly || in.State == messages.StateUnknown {
			continue
		}
		if parcels[i].Receipts = in.Receipts; in.Token == "" {
			return s.explain(errors.New("the Token is empty"))
		}
	}
	slices.SortFunc(parcels, func(a, b Parcel) int { return bytes.Compare(a.Slot, b.Slot) })
	err := s.backend.Import(ctx, parcels)
	if errors.Is(err, store.ErrConflict) {
		return store.ErrConflict
	}
	s.news.Raise()
	return s.explain(err)
}

func importRule(in *store.Import) rule {
	var row Row
	if in.State != messages.StateUnknown {
		// The call outlasts its commit, so the large parts need no copy.
		head := in.Content
		head.Args, head.Value = nil, nil
		row = newRow(&head)
		row.Args, row.Value = in.Args, in.Value
		row.ArgsSize = cmp.Or(in.ArgsSize, int64(len(in.Args)), int64(len(in.Key)))
		row.ValueSize = cmp.Or(in.ValueSize, int64(len(in.Value)))
		row.CreatedAt, row.LastHit, row.Hits, row.LeaseEnd = micros(in.CreatedAt), micros(in.LastHit), in.Hits, micros(in.LeaseEnd)
	}
	return func(c *Target, now int64) result {
		found := c.New.view(now)
		if found.Token != in.IfToken || !found.CreatedAt.Equal(in.IfCreatedAt) {
			return result{conflict: true}
		}
		if !in.NoteOnly {
			if c.New.isEntry() {
				c.log(store.Change{Kind: store.ChangedKey, Name: c.Name, Key: in.Key})
			}
			c.replace(&row)
		}
		c.Durable = true
		return result{}
	}
}

// micros is the inverse of moment.
func micros(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMicro()
}

// Quiet implements [store.Copier]. It looks for transactions first, so that one
// which commits between the two looks is seen by the second.
func (s *Store) Quiet(ctx context.Context, since time.Time) (bool, error) {
	busy, err := s.backend.Transacting(ctx)
	if err == nil && !busy {
		busy, err = s.backend.RequestedSince(ctx, micros(since))
	}
	return err == nil && !busy, s.explain(err)
}

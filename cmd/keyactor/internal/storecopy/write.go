package storecopy

import (
	"context"
	"errors"
	"slices"

	"github.com/keyactor/keyactor/store"
)

// copyAll leaves each record of FROM present or noted in TO.
func (m *Move) copyAll(ctx context.Context) error {
	m.opts.Stage("copying")
	if !m.opts.RequestsOnly {
		return m.copyName(ctx, "")
	}
	for name := range m.trackers {
		if err := m.copyName(ctx, name); err != nil {
			return err
		}
	}
	return nil
}

// copyName copies all names if it is given none.
func (m *Move) copyName(ctx context.Context, name string) error {
	return m.walk(ctx, m.from, store.Query{Name: name}, func(pairs []pair) error {
		var keeping int64
		pending := shipment{move: m, name: pairs[0].from.Name}
		for i := range pairs {
			p := &pairs[i]
			verdict := p.verdict()
			if err := m.ship(ctx, &pending, p, verdict); err != nil {
				return err
			}
			if verdict == kept || verdict == conflict {
				keeping++
			}
		}
		err := pending.send(ctx)
		if err == nil {
			m.counts.Kept += keeping
		}
		return err
	})
}

func (m *Move) ship(ctx context.Context, pending *shipment, p *pair, verdict verdict) error {
	switch {
	case verdict == expired:
		return nil
	case !isEntry(&p.from) && p.from.Leased():
		return changed(&p.from.Record)
	case verdict == conflict && !m.opts.KeepConflicts:
		var found conflicts
		found.add(p)
		return found.refusal()
	case verdict == missing, verdict == outdated, verdict == present && p.from.LastHit.After(p.to.LastHit):
		content, err := m.withResults(ctx, p.from)
		if err != nil {
			return err
		}
		content.Note = noteOf(m.source, &p.from)
		return pending.add(ctx, p.change(content, false))
	case !p.noted():
		return pending.add(ctx, p.change(store.Copy{Note: noteOf(m.source, &p.from)}, true))
	}
	return nil
}

// withResults fetches what a survey leaves out of the receipts.
func (m *Move) withResults(ctx context.Context, c store.Copy) (_ store.Copy, err error) {
	c.Receipts = slices.Clone(c.Receipts)
	for i := range c.Receipts {
		r := &c.Receipts[i]
		if !r.Committed {
			continue
		}
		receipts, ok := m.from.(store.Receipts)
		if !ok {
			return c, errors.New("FROM has receipts, and is no store.Receipts")
		}
		if r.Result, ok, err = receipts.Receipt(ctx, store.Step{Name: c.Name, Key: c.Key, Token: r.Token, Label: r.Label}); err != nil {
			return c, err
		}
		if !ok && c.ExpiresAt.IsZero() { // One that expires may just have been pruned.
			return c, changed(&c.Record)
		}
	}
	return c, nil
}

// A shipment gathers imports for one commit. A batch may need several, since the
// size of its receipts is not known until they are read.
type shipment struct {
	move    *Move
	name    string
	imports []store.Import
	weight  int
	records int64
}

func (s *shipment) add(ctx context.Context, in store.Import) error {
	s.imports, s.weight = append(s.imports, in), s.weight+weightOf(&in.Record)
	for _, receipt := range in.Receipts {
		s.weight += len(receipt.Result)
	}
	if !in.NoteOnly {
		s.records++
	}
	if s.weight < batchBytes {
		return nil
	}
	return s.send(ctx)
}

func (s *shipment) send(ctx context.Context) error {
	if err := s.move.to.Import(ctx, s.name, s.imports); err != nil {
		return err
	}
	s.move.counts.Copied += s.records
	s.imports, s.weight, s.records = nil, 0, 0
	return nil
}

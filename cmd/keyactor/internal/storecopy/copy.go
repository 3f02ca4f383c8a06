package storecopy

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/keyactor/keyactor/store"
)

// Store is either end of a copy. One with receipts is also a [store.Receipts].
type Store interface {
	store.Store
	store.Copier
}

// Options adjusts a copy.
type Options struct {
	// Source tells this FROM from others that are copied to the same TO. Under another
	// Source, a request that FROM has changed since its last copy is a conflict.
	Source string
	// KeepConflicts lets TO's side of each conflict stand.
	KeepConflicts bool
	// RequestsOnly copies no entry, and reads no cached value, which may be damaged.
	RequestsOnly bool
	// Stage is told of each pass as it begins, and Progress of each batch of records.
	Stage    func(name string)
	Progress func(records int)
}

// Counts is the result of a copy. Its JSON is the command's output.
type Counts struct {
	// Requests, Entries and Receipts are FROM's that TO was found to hold.
	Requests int64 `json:"requests"`
	Entries  int64 `json:"entries"`
	Receipts int64 `json:"receipts"`
	// Copied counts the records that this run wrote.
	Copied int64 `json:"copied"`
	// Kept counts FROM's records that TO has changed or removed, or has its own of.
	Kept int64 `json:"kept"`
	// Late counts the entries that FROM gained or changed during the copy, which TO lacks.
	Late int64 `json:"late"`
	// Removed counts the entries of an earlier copy that FROM has since dropped.
	Removed int64 `json:"removed"`
	// Others counts TO's records that FROM lacks.
	Others int64 `json:"others"`
}

// A Move is a copy from one store.
type Move struct {
	from, to Store
	opts     Options
	source   source
	// began is by FROM's clock.
	began  time.Time
	counts Counts
	// trackers are the names under which FROM has requests.
	trackers map[string]bool
}

// Begin refuses a FROM with live requests, before a TO has to be made.
func Begin(ctx context.Context, from Store, opts Options) (m *Move, err error) {
	m = &Move{from: from, opts: opts, source: sourceOf(opts.Source), trackers: map[string]bool{}}
	opts.Stage("looking for live requests")
	if m.began, err = clockOf(ctx, from); err != nil {
		return nil, err
	}
	if err := refuseLeases(ctx, from, "FROM", ""); err != nil {
		return nil, err
	}
	return m, m.refuseActivity(ctx)
}

// To copies. Until it has returned no error, TO may lack requests.
func (m *Move) To(ctx context.Context, to Store) (Counts, error) {
	m.to = to
	for _, step := range []func(context.Context) error{m.refuseSameStore, m.refuseSkew, m.compare, m.copyAll, m.check, m.sweep, m.refuseActivity} {
		if err := step(ctx); err != nil {
			return Counts{}, err
		}
	}
	return m.counts, nil
}

// compare refuses what it can before anything is written.
func (m *Move) compare(ctx context.Context) error {
	m.opts.Stage("comparing")
	var found conflicts
	err := m.walk(ctx, m.from, heads, func(pairs []pair) error {
		for i := range pairs {
			p := &pairs[i]
			if !isEntry(&p.from) {
				m.trackers[p.from.Name] = true
			}
			if p.verdict() == conflict {
				found.add(p)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for name := range m.trackers {
		if err := refuseLeases(ctx, m.to, "TO", name); err != nil {
			return err
		}
	}
	err = m.walk(ctx, m.to, heads, func(pairs []pair) error {
		for i := range pairs {
			if pairs[i].forsaken() {
				found.add(&pairs[i])
			}
		}
		return nil
	})
	if err != nil || m.opts.KeepConflicts {
		return err
	}
	return found.refusal()
}

// check reads both stores again. It expects of each record what copyAll made of it.
func (m *Move) check(ctx context.Context) error {
	m.opts.Stage("checking")
	meantToKeep := m.counts.Kept
	m.counts.Kept = 0
	err := m.walk(ctx, m.from, heads, func(pairs []pair) error {
		for i := range pairs {
			if err := m.count(&pairs[i]); err != nil {
				return err
			}
		}
		return nil
	})
	if lost := m.counts.Kept - meantToKeep; err == nil && lost > 0 {
		return fmt.Errorf("the counts differ: TO lacks or has changed %d of the records that were copied; something else is writing to it", lost)
	}
	return err
}

func (m *Move) count(p *pair) error {
	switch verdict := p.verdict(); {
	case verdict == expired:
	case verdict == present && isEntry(&p.from):
		m.counts.Entries++
	case verdict == present:
		m.counts.Requests++
		m.counts.Receipts += int64(committed(&p.to))
	case p.noted():
		m.counts.Kept++
	case isEntry(&p.from):
		m.counts.Late++
		return nil
	default:
		return changed(&p.from.Record)
	}
	if !isEntry(&p.from) && p.from.Leased() {
		return changed(&p.from.Record)
	}
	return nil
}

// sweep removes the entries that would be stale on TO, and counts what is TO's own.
func (m *Move) sweep(ctx context.Context) error {
	m.opts.Stage("looking for stale entries")
	return m.walk(ctx, m.to, heads, func(pairs []pair) error {
		var changes []store.Import
		var removed, others int64
		for i := range pairs {
			switch p := &pairs[i]; {
			case p.stale() && isEntry(&p.to):
				changes, removed = append(changes, p.change(store.Copy{}, false)), removed+1
			case !isEntry(&p.from) && exists(&p.from) && (p.from.Leased() || p.verdict() == outdated),
				p.forsaken() && !m.opts.KeepConflicts:
				return changed(&p.to.Record)
			case p.forsaken():
				changes, others = append(changes, p.change(store.Copy{}, true)), others+1
			case exists(&p.to) && !exists(&p.from):
				others++
			}
		}
		err := m.to.Import(ctx, pairs[0].to.Name, changes)
		if !errors.Is(err, store.ErrConflict) {
			m.counts.Removed, m.counts.Others = m.counts.Removed+removed, m.counts.Others+others
		}
		return err
	})
}

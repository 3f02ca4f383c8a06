package storecopy

import (
	"context"
	"errors"
	"fmt"

	"github.com/keyactor/keyactor/store"
)

// batchBytes ends a batch. The record that crosses it is included.
const batchBytes = 4 << 20

// heads selects every record, without its payload.
var heads = store.Query{NoPayloads: true}

func weightOf(r *store.Record) int {
	weight := len(r.Key) + len(r.Args) + len(r.Value) + len(r.Reason) + len(r.Fingerprint) + len(r.Version)
	for _, tag := range r.Tags {
		weight += len(tag)
	}
	return weight
}

// walk scans one of the stores, and visits its records in batches of one name, each
// paired with what the other store has.
func (m *Move) walk(ctx context.Context, s Store, q store.Query, visit func([]pair) error) error {
	var batch []store.Record
	weight := 0
	flush := func() error {
		defer func() { batch, weight = nil, 0 }()
		if len(batch) == 0 {
			return nil
		}
		return m.visitBatch(ctx, batch, !q.NoPayloads, visit)
	}
	for record, err := range s.Scan(ctx, q) {
		if err == nil && len(batch) > 0 && batch[0].Name != record.Name {
			err = flush()
		}
		if err != nil {
			return err
		}
		if m.opts.RequestsOnly && record.Kind == store.KindEntry {
			continue
		}
		if batch, weight = append(batch, record), weight+weightOf(&record); len(batch) == store.MaxCopyBatch || weight >= batchBytes {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	return flush()
}

// maxTries outlasts the last commit of a copy that was killed, and a second copy that runs beside this one.
const maxTries = 10

// visitBatch looks at the stores again if TO changes before visit has written to it.
func (m *Move) visitBatch(ctx context.Context, batch []store.Record, fromWhole bool, visit func([]pair) error) error {
	for range maxTries {
		pairs, err := m.pairUp(ctx, batch, fromWhole)
		if err == nil {
			err = visit(pairs)
		}
		if !errors.Is(err, store.ErrConflict) {
			m.opts.Progress(len(batch))
			return err
		}
	}
	return Refusal(fmt.Sprintf("%q keeps changing in TO; stop the services that use it, and copy again", batch[0].Name))
}

func (m *Move) pairUp(ctx context.Context, batch []store.Record, fromWhole bool) ([]pair, error) {
	keys := make([][]byte, len(batch))
	for i := range batch {
		keys[i] = batch[i].Key
	}
	from, err := m.from.Survey(ctx, batch[0].Name, keys)
	if err != nil {
		return nil, err
	}
	to, err := m.to.Survey(ctx, batch[0].Name, keys)
	pairs := make([]pair, len(batch))
	for i := 0; err == nil && i < len(batch); i++ {
		if fromWhole {
			// If FROM has changed since the scan, this keeps the stamp true to the payload.
			from[i].Record = batch[i]
		}
		pairs[i], err = newPair(m.source, from[i], to[i])
	}
	return pairs, err
}

package sqlstore

import (
	"context"
	"math"
	"slices"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// Names implements [store.Sampler].
func (s *Store) Names(ctx context.Context) (names []string, err error) {
	for name, err := range s.names(ctx, "") {
		if err != nil {
			return nil, s.explain(err)
		}
		names = append(names, name)
	}
	return names, nil
}

// Draw implements [store.Sampler].
func (s *Store) Draw(ctx context.Context, name string, n int) (store.Draw, error) {
	if err := checkName(name); err != nil || n <= 0 {
		return store.Draw{Partial: true}, s.explain(err)
	}
	rows, total, now, err := s.backend.Sample(ctx, name, n)
	if err != nil {
		return store.Draw{}, s.explain(err)
	}
	draw := store.Draw{Records: live(rows, now), Partial: total > int64(len(rows))}
	draw.Total = int64(math.Round(float64(total) * float64(len(draw.Records)) / float64(max(len(rows), 1))))
	return draw, nil
}

// Largest implements [store.Sampler].
func (s *Store) Largest(ctx context.Context, name string, n int) ([]store.Record, error) {
	if err := checkName(name); err != nil || n <= 0 {
		return nil, s.explain(err)
	}
	rows, now, err := s.backend.Page(ctx, Page{Name: name, Path: BySize, Limit: n})
	return slices.DeleteFunc(live(rows, now), func(rec store.Record) bool {
		return rec.State != messages.StateCompleted
	}), s.explain(err)
}

func live(rows []Row, now int64) []store.Record {
	records := make([]store.Record, 0, len(rows))
	for i := range rows {
		if rec := rows[i].view(now); rec.State != messages.StateUnknown {
			records = append(records, rec)
		}
	}
	return records
}

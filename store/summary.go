package store

import (
	"context"
	"maps"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/keyactor/keyactor/messages"
)

// Usage is what the unexpired records of one name, or of all, add up to.
type Usage struct {
	// Name and Kind are zero in a total. Kind is also zero for a name with both kinds.
	Name string
	Kind Kind

	// Records is the sum of the four counts by state.
	Records                               int64
	Processing, Completed, Failed, Halted int64
	Hits                                  int64
	// ArgsBytes is the size of the arguments, ValueBytes that of the results as
	// stored, and RawBytes that of the results before compression.
	ArgsBytes, ValueBytes, RawBytes int64

	// Estimated means that the figures were scaled up from a sample.
	Estimated bool
}

// Summary is the usage of a store.
type Summary struct {
	Total Usage
	// Names is sorted by name.
	Names []Usage
}

// Summarize counts the records that the query selects, exactly. It takes time in
// proportion to their number; [Inspect] is for a quick look at a large store.
func Summarize(ctx context.Context, s Store, q Query) (Summary, error) {
	byName := usages{}
	q.NoPayloads = true
	for rec, err := range s.Scan(ctx, q) {
		if err != nil {
			return Summary{}, err
		}
		byName.of(&rec).count(&rec)
	}
	return byName.summary(), nil
}

// Sample returns n records, drawn evenly from those that the query selects and
// that match, or all of them if there are fewer. A nil match takes every record.
// It reads them all, and holds only n.
func Sample(ctx context.Context, s Store, q Query, n int, match func(Record) bool) ([]Record, error) {
	drawn := reservoir{size: n}
	for rec, err := range s.Scan(ctx, q) {
		if err != nil {
			return nil, err
		}
		if match == nil || match(rec) {
			drawn.offer(rec)
		}
	}
	return drawn.records, nil
}

// reservoir holds an even sample of the records that it was offered.
type reservoir struct {
	size, offered int
	records       []Record
}

func (r *reservoir) offer(rec Record) {
	r.offered++
	if len(r.records) < r.size {
		r.records = append(r.records, rec)
	} else if i := rand.N(r.offered); i < r.size {
		r.records[i] = rec
	}
}

type usages map[string]*Usage

// of returns the usage of the record's name, and notes the record's kind in it.
func (m usages) of(rec *Record) *Usage {
	u := m[rec.Name]
	if u == nil {
		u = &Usage{Name: rec.Name, Kind: rec.Kind}
		m[rec.Name] = u
	}
	if u.Kind != rec.Kind {
		u.Kind = 0
	}
	return u
}

func (m usages) summary() Summary {
	var s Summary
	for _, name := range slices.Sorted(maps.Keys(m)) {
		s.Names = append(s.Names, *m[name])
		s.Total.add(m[name], 1)
	}
	return s
}

func (u *Usage) count(rec *Record) {
	switch rec.State {
	case messages.StateProcessing:
		u.Processing++
	case messages.StateFailed:
		u.Failed++
	case messages.StateHalted:
		u.Halted++
	default:
		u.Completed++
	}
	u.Records++
	u.Hits += rec.Hits
	u.ArgsBytes += rec.ArgsSize
	u.ValueBytes += rec.ValueSize
	u.RawBytes += rec.RawSize
}

func (u *Usage) add(other *Usage, times float64) {
	scaled := func(n int64) int64 { return int64(math.Round(float64(n) * times)) }
	u.Processing += scaled(other.Processing)
	u.Completed += scaled(other.Completed)
	u.Failed += scaled(other.Failed)
	u.Halted += scaled(other.Halted)
	u.Records = u.Processing + u.Completed + u.Failed + u.Halted
	u.Hits += scaled(other.Hits)
	u.ArgsBytes += scaled(other.ArgsBytes)
	u.ValueBytes += scaled(other.ValueBytes)
	u.RawBytes += scaled(other.RawBytes)
	u.Estimated = u.Estimated || other.Estimated
}

package store

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/keyactor/keyactor/messages"
)

// InspectOptions adjusts [Inspect]. The zero value works.
type InspectOptions struct {
	// Name limits the inspection to one name. Default: all.
	Name string
	// SampleSize is the most records to sample for each name. Default 2,000, and
	// less where a [Sampler] has more than 20 names.
	SampleSize int
	// Largest is how many of the largest entries to return. Default 20.
	Largest int
}

// Inspection is an overview of a store. Its records have no Args and no Value.
type Inspection struct {
	Summary
	// Samples holds an even sample of each name's records, without their keys. It
	// is all of them where the name's Usage has as many and is not Estimated.
	Samples map[string][]Record
	// Largest holds the completed entries with the most bytes of arguments and
	// value, largest first.
	Largest []Record
}

// Sampler is a Store that lets [Inspect] do without a scan. The records that it
// returns are unexpired, and have no Args and no Value.
type Sampler interface {
	// Names returns the names that may have records.
	Names(ctx context.Context) ([]string, error)
	// Draw returns an even sample of up to n of a name's records.
	Draw(ctx context.Context, name string, n int) (Draw, error)
	// Largest returns up to n of a name's completed entries, those with the
	// greatest ArgsSize plus ValueSize, largest first.
	Largest(ctx context.Context, name string, n int) ([]Record, error)
}

// Draw is a [Sampler]'s sample of one name.
type Draw struct {
	// Records need not have their keys.
	Records []Record
	// Partial means that records were left out; Total then estimates how many
	// the name has.
	Partial bool
	Total   int64
}

const (
	defaultSampleSize = 2000
	defaultLargest    = 20
	// By default all names share sampleBudget records, but each gets leastSample.
	sampleBudget = 20 * defaultSampleSize
	leastSample  = 50
)

// Inspect returns a summary, samples and the largest entries.
//
// A [Sampler], which each of keyactor's stores is, is not scanned: a name with
// more records than the sample holds gets an Estimated usage. Its halted and
// claimed records are still counted one by one, unless they too exceed the
// sample. Any other store is scanned once, and its figures are exact.
func Inspect(ctx context.Context, s Store, opts InspectOptions) (Inspection, error) {
	if opts.SampleSize < 0 || opts.Largest < 0 {
		return Inspection{}, fmt.Errorf("store: SampleSize (%d) and Largest (%d) must not be negative", opts.SampleSize, opts.Largest)
	}
	opts.Largest = cmp.Or(opts.Largest, defaultLargest)
	in := inspector{store: s, opts: opts, usages: usages{}, samples: map[string][]Record{}}
	var err error
	if sampler, ok := s.(Sampler); ok {
		err = in.sampleAll(ctx, sampler)
	} else {
		err = in.scan(ctx)
	}
	if err != nil {
		return Inspection{}, err
	}
	return Inspection{Summary: in.usages.summary(), Samples: in.samples, Largest: in.largest}, nil
}

type inspector struct {
	store   Store
	opts    InspectOptions
	usages  usages
	samples map[string][]Record
	largest []Record
}

func (in *inspector) scan(ctx context.Context) error {
	drawn := map[string]*reservoir{}
	for rec, err := range in.store.Scan(ctx, Query{Name: in.opts.Name, NoPayloads: true}) {
		if err != nil {
			return err
		}
		rec.Args, rec.Value = nil, nil
		in.usages.of(&rec).count(&rec)
		in.rank(&rec)
		if drawn[rec.Name] == nil {
			drawn[rec.Name] = &reservoir{size: cmp.Or(in.opts.SampleSize, defaultSampleSize)}
		}
		rec.Key = nil
		drawn[rec.Name].offer(rec)
	}
	for name, r := range drawn {
		in.samples[name] = r.records
	}
	return nil
}

// rankedSize is zero for all but completed entries.
func rankedSize(rec *Record) int64 {
	if rec.Kind != KindEntry || rec.State != messages.StateCompleted {
		return 0
	}
	return rec.ArgsSize + rec.ValueSize
}

func (in *inspector) rank(rec *Record) {
	size, at := rankedSize(rec), len(in.largest)
	for at > 0 && rankedSize(&in.largest[at-1]) < size {
		at--
	}
	if size > 0 && at < in.opts.Largest {
		in.largest = slices.Insert(in.largest[:min(len(in.largest), in.opts.Largest-1)], at, *rec)
	}
}

func (in *inspector) sampleAll(ctx context.Context, sampler Sampler) (err error) {
	names := []string{in.opts.Name}
	if in.opts.Name == "" {
		if names, err = sampler.Names(ctx); err != nil || len(names) == 0 {
			return err
		}
	}
	in.opts.SampleSize = cmp.Or(in.opts.SampleSize, min(max(sampleBudget/len(names), leastSample), defaultSampleSize))
	for _, name := range names {
		if err := in.sample(ctx, sampler, name); err != nil {
			return err
		}
	}
	return nil
}

func (in *inspector) sample(ctx context.Context, sampler Sampler, name string) error {
	draw, err := sampler.Draw(ctx, name, in.opts.SampleSize)
	if err != nil {
		return err
	}
	largest, err := sampler.Largest(ctx, name, in.opts.Largest)
	if err != nil {
		return err
	}
	for i := range largest {
		in.rank(&largest[i])
	}
	for i := range draw.Records {
		draw.Records[i].Key = nil
	}
	if len(draw.Records) > 0 {
		in.samples[name] = draw.Records
	}
	if draw.Partial {
		return in.estimate(ctx, name, draw, largest)
	}
	for i := range draw.Records {
		in.usages.of(&draw.Records[i]).count(&draw.Records[i])
	}
	return nil
}

// estimate counts the rare records that matter one by one, and lets the sample
// stand for the rest. Otherwise it would miss a halted request among a million,
// and one huge value that happened to be drawn would count hundreds of times.
func (in *inspector) estimate(ctx context.Context, name string, draw Draw, largest []Record) error {
	halted, allHalted, err := in.few(ctx, Query{Name: name, State: messages.StateHalted})
	if err != nil {
		return err
	}
	running, allRunning, err := in.few(ctx, Query{Name: name, State: messages.StateProcessing, Claimed: true})
	if err != nil {
		return err
	}
	isRare := func(rec *Record) bool {
		return allHalted && rec.State == messages.StateHalted ||
			allRunning && rec.State == messages.StateProcessing ||
			len(largest) > 0 && rankedSize(rec) > rankedSize(&largest[len(largest)-1])
	}
	var rare, common Usage
	for _, rec := range slices.Concat(halted, running, largest) {
		if in.usages.of(&rec); isRare(&rec) {
			rare.count(&rec)
		}
	}
	for _, rec := range draw.Records {
		if in.usages.of(&rec); !isRare(&rec) {
			common.count(&rec)
		}
	}
	u := cmp.Or(in.usages[name], &Usage{Name: name})
	in.usages[name], u.Estimated = u, true
	u.add(&rare, 1)
	u.add(&common, float64(max(draw.Total-rare.Records, common.Records))/float64(max(common.Records, 1)))
	return nil
}

// few returns what the query selects, unless that is more than a sample holds.
func (in *inspector) few(ctx context.Context, q Query) (records []Record, all bool, err error) {
	q.NoPayloads = true
	for rec, err := range in.store.Scan(ctx, q) {
		if err != nil || len(records) == in.opts.SampleSize {
			return nil, false, err
		}
		rec.Key, rec.Args, rec.Value = nil, nil, nil
		records = append(records, rec)
	}
	return records, true, nil
}

package storetest

import (
	"slices"
	"strconv"
	"testing"

	"github.com/keyactor/keyactor/store"
)

func sized(key string, size int) store.Content {
	c := entry(key, "t")
	c.Args, c.Value, c.RawSize = []byte("args"), make([]byte, size), int64(2*size)
	return c
}

// inspections returns the store's own inspection, and one made by scanning.
func (h handle) inspections(opts store.InspectOptions) (both [2]store.Inspection) {
	h.t.Helper()
	type scanOnly struct{ store.Store }
	for i, s := range []store.Store{h.Store, scanOnly{h.Store}} {
		var err error
		both[i], err = store.Inspect(h.ctx, s, opts)
		h.must(err)
	}
	return both
}

func wantLargest(t *testing.T, in store.Inspection, want ...string) {
	t.Helper()
	var got []string
	for _, rec := range in.Largest {
		got = append(got, string(rec.Key))
	}
	if !slices.Equal(got, want) {
		t.Errorf("the largest entries are %q, want %q", got, want)
	}
}

var inspectChecks = []check{
	{"SmallStoreIsInspectedExactly", func(t *testing.T, a, b handle) {
		for _, in := range b.inspections(store.InspectOptions{}) {
			equal(t, "the total of an empty store", in.Total, store.Usage{})
		}
		a.write(sized("small", 10), "")
		a.write(sized("large", 300), "")
		a.write(named(other, sized("medium", 100)), "")
		a.touch("small", 7, 0)
		a.put(named("requests", request("r", "t", halted)))
		a.pass(a.write(named("gone", aged(sized("expired", 1000), brief, 0)), "").ExpiresAt)

		want, err := store.Summarize(b.ctx, b.Store, store.Query{})
		b.must(err)
		equal(t, "the usage", want.Names[len(want.Names)-1], store.Usage{Name: name, Kind: store.KindEntry,
			Records: 2, Completed: 2, Hits: 7, ArgsBytes: 8, ValueBytes: 310, RawBytes: 620})
		for _, in := range b.inspections(store.InspectOptions{Largest: 2}) {
			if in.Total != want.Total || !slices.Equal(in.Names, want.Names) {
				t.Errorf("the summary is %+v, want %+v", in.Summary, want)
			}
			equal(t, "the size of the sample", len(in.Samples[name]), 2)
			wantLargest(t, in, "large", "medium")
		}
		for _, in := range b.inspections(store.InspectOptions{Name: other}) {
			equal(t, "the number of records of one name", in.Total.Records, 1)
		}
	}},
	{"LargeStoreIsEstimatedClosely", func(t *testing.T, a, b handle) {
		a.fill(many, func(key string) store.Content {
			n, _ := strconv.Atoi(key) // fill's keys are numbers.
			return sized(key, n)
		})
		a.write(sized("huge", 1<<20), "")
		a.put(request("halted", "t", halted))
		a.claim(request("running", "t", processing), "", long)

		both := b.inspections(store.InspectOptions{SampleSize: many / 6, Largest: 3})
		for _, in := range both {
			wantLargest(t, in, "huge", strconv.Itoa(many-1), strconv.Itoa(many-2))
			equal(t, "Halted", in.Total.Halted, 1)
			equal(t, "Processing", in.Total.Processing, 1)
			if n := len(in.Samples[name]); n < many/12 || n > many/6 {
				t.Errorf("the sample has %d records, want about %d", n, many/6)
			}
		}
		got, want := both[0].Total, both[1].Total
		near := func(got, want int64) bool { return 2*got > want && 2*got < 3*want }
		if got != want && (!got.Estimated || !near(got.Records, want.Records) || !near(got.ValueBytes, want.ValueBytes)) {
			t.Errorf("the estimate is %+v, and the truth %+v", got, want)
		}
	}},
}

package store_test

import (
	"context"
	"errors"
	"iter"
	"testing"

	"github.com/keyactor/keyactor/store"
)

// numbered yields 10,000 records whose Hits count up, and then its error if it has one.
type numbered struct {
	store.Store
	err error
}

func (s numbered) Scan(context.Context, store.Query) iter.Seq2[store.Record, error] {
	return func(yield func(store.Record, error) bool) {
		for i := range int64(10_000) {
			if !yield(store.Record{Hits: i}, nil) {
				return
			}
		}
		if s.err != nil {
			yield(store.Record{}, s.err)
		}
	}
}

func TestSampleIsEven(t *testing.T) {
	sample, err := store.Sample(t.Context(), numbered{}, store.Query{}, 1000, nil)
	if err != nil || len(sample) != 1000 {
		t.Fatalf("got %d records, %v", len(sample), err)
	}
	var quarters [4]int
	for _, rec := range sample {
		quarters[rec.Hits/2500]++
	}
	for _, n := range quarters {
		if n < 150 || n > 350 { // More than seven standard deviations from 250.
			t.Fatalf("the quarters got %v", quarters)
		}
	}
}

func TestFailedScanGivesNoFigures(t *testing.T) {
	s := numbered{err: errors.New("the disk failed")}
	_, summarizeErr := store.Summarize(t.Context(), s, store.Query{})
	_, sampleErr := store.Sample(t.Context(), s, store.Query{}, 1, nil)
	_, inspectErr := store.Inspect(t.Context(), s, store.InspectOptions{})
	for _, err := range []error{summarizeErr, sampleErr, inspectErr} {
		if !errors.Is(err, s.err) {
			t.Errorf("the error is %v", err)
		}
	}
}

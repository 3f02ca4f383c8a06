package api_test

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/memsize"
)

type report struct{ pages map[string][]byte }

const reportSize = 100_000

func newReport(context.Context) (*report, error) {
	return &report{map[string][]byte{"1": make([]byte, reportSize)}}, nil
}

func reportTracker(t *testing.T, options api.TrackerOptions[*report]) *api.Tracker[*report] {
	rt := must(api.Start(api.Config{}))
	t.Cleanup(func() { isErr(t, rt.Close(context.Background()), nil) })
	return must(api.NewTracker(rt, "reports", options))
}

// fill makes up to 2,000 requests, and returns how many were taken.
func fill(t *testing.T, tracker *api.Tracker[*report], prefix string, work func(context.Context) (*report, error)) (taken int, refusal error) {
	for ; taken < 2000; taken++ {
		if _, refusal = tracker.Do(t.Context(), fmt.Sprint(prefix, taken), "f", work); refusal != nil {
			return taken, refusal
		}
	}
	return taken, nil
}

func TestTrackerMaxBytes(t *testing.T) {
	bubble(t, "refuses new requests, forgets none, and has room again after expiry", func(t *testing.T) {
		tracker := reportTracker(t, api.TrackerOptions[*report]{MaxBytes: 10 * reportSize, Retention: time.Hour})
		for _, prefix := range []string{"a", "b"} {
			taken, err := fill(t, tracker, prefix, newReport)
			isErr(t, err, api.ErrOverloaded)
			equal(t, "names the option", strings.Contains(err.Error(), "MaxBytes (1000000 bytes)"), true)
			equal(t, "taken", taken, 10)
			equal(t, "replayed", must(tracker.Do(t.Context(), prefix+"0", "f", newReport)).Replayed, true)
			time.Sleep(time.Hour)
		}
	})
	bubble(t, "counts the details of halted requests, until they are released", func(t *testing.T) {
		tracker := reportTracker(t, api.TrackerOptions[*report]{MaxBytes: 50_000})
		unknown := func(context.Context) (*report, error) { return nil, api.Unknown(errors.New("timeout")) }
		isErr(t, errOf(tracker.Do(api.WithDetails(t.Context(), strings.Repeat("x", 60_000)), "a", "f", unknown)), api.ErrHalted)
		isErr(t, errOf(tracker.Do(t.Context(), "b", "f", newReport)), api.ErrOverloaded)
		isErr(t, tracker.Release(t.Context(), "a"), nil)
		isErr(t, errOf(tracker.Do(t.Context(), "b", "f", newReport)), nil)
	})
}

// underLimit makes a tracker whose default budget lies some way above the present heap.
func underLimit(t *testing.T) (tracker *api.Tracker[*report], budget int64) {
	debug.FreeOSMemory()
	budget = 2*memsize.Heap() + 20<<20
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(2 * budget))
	return reportTracker(t, api.TrackerOptions[*report]{}), budget
}

func TestTrackerTakesHalfOfGosMemoryLimitByDefault(t *testing.T) {
	tracker, budget := underLimit(t)
	size := int(budget / 100)
	taken, err := fill(t, tracker, "", func(context.Context) (*report, error) {
		time.Sleep(time.Millisecond) // The heap's size is read no more often.
		return &report{map[string][]byte{"1": make([]byte, size)}}, nil
	})
	if isErr(t, err, api.ErrOverloaded); taken < 99 || taken > 127 {
		t.Errorf("it took %d values of a hundredth of its budget", taken)
	}
}

func TestTheDefaultBudgetSparesRequestsThatShareTheirValue(t *testing.T) {
	tracker, budget := underLimit(t)
	shared := &report{map[string][]byte{"1": make([]byte, budget/4)}}
	for i := range 20 {
		time.Sleep(time.Millisecond)
		isErr(t, errOf(tracker.Do(t.Context(), fmt.Sprint(i), "f", func(context.Context) (*report, error) { return shared, nil })), nil)
	}
}

package inspector

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/hub"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/store"
)

const flightsShown = 50

type runtimeSource struct {
	hub     *hub.Hub
	options Options
}

func (s *runtimeSource) live(ctx context.Context) *liveView {
	env, parts := s.hub.Env(), s.hub.Parts()
	v := &liveView{Subject: exact(env.Node), Options: s.options, Service: &serviceView{DroppedEvents: env.Events.Dropped()}}
	v.Halted, v.Problems = haltedIn(ctx, parts)
	for _, part := range parts {
		v.Service.Parts = append(v.Service.Parts, partRowOf(part))
	}
	v.Service.Flights, v.Service.FlightCount = s.flights(parts)
	return v
}

// haltedIn asks all trackers at once, so that one store that hangs hides no other's.
func haltedIn(ctx context.Context, parts []*hub.Part) (all haltedList, problems []string) {
	lists, errs := make([]haltedList, len(parts)), make([]error, len(parts))
	var asking sync.WaitGroup
	for i, part := range parts {
		if part.Halted == nil {
			continue
		}
		asking.Go(func() {
			errs[i] = host.Guard(func() error { return lists[i].read(haltedRows(ctx, part)) })
		})
	}
	asking.Wait()
	for i, part := range parts {
		if all.merge(lists[i]); errs[i] != nil {
			all.Failed, problems = true, append(problems, problem("the halted requests of "+strconv.Quote(part.Name), errs[i]))
		}
	}
	all.finish()
	return all, problems
}

func haltedRows(ctx context.Context, part *hub.Part) iter.Seq2[haltedRow, error] {
	return func(yield func(haltedRow, error) bool) {
		for r, err := range part.Halted(ctx) {
			if !yield(newHaltedRow(part.Name, r, time.Now()), err) {
				return
			}
		}
	}
}

func partRowOf(part *hub.Part) partRow {
	f := part.Figures()
	row := partRow{
		Name: part.Name, Kind: string(part.Kind), HasStore: part.Table != nil, Unmeasured: part.Unmeasured,
		Hits: f.Hits, Misses: f.Misses, LoadFailures: f.LoadFailures, Crashes: f.Crashes, Evictions: f.Evictions, StoreErrors: f.StoreErrors,
		Entries: f.Entries, Bytes: f.Bytes, Waiters: f.Waiters, AwakeActors: f.AwakeActors, Halted: f.Halted,
	}
	if f.Loads > 0 && f.LoadTime > 0 {
		row.MeanLoad = new(secondsOf(f.LoadTime / time.Duration(f.Loads)))
	}
	return row
}

func (s *runtimeSource) flights(parts []*hub.Part) (oldest []flightRow, count int) {
	type namedFlight struct {
		name string
		spec.Flight
	}
	var all []namedFlight
	for _, part := range parts {
		for _, flight := range part.Flights() {
			all = append(all, namedFlight{part.Name, flight})
		}
	}
	slices.SortFunc(all, func(a, b namedFlight) int { return a.Since.Compare(b.Since) })
	for _, flight := range all[:min(len(all), flightsShown)] {
		row := flightRow{Name: flight.name, Age: secondsOf(time.Since(flight.Since)), Waiters: flight.Waiters}
		if s.options.ShowKeys {
			row.Key = keyText(flight.Key)
		}
		oldest = append(oldest, row)
	}
	return oldest, len(all)
}

// contents leaves out what other services keep in the same store.
func (s *runtimeSource) contents(ctx context.Context) *contentsView {
	v, parts := &contentsView{}, s.hub.Parts()
	size := sampleSize(len(parts))
	note := func(part *hub.Part, err error) {
		if err != nil {
			v.Problems = append(v.Problems, problem("the contents of "+strconv.Quote(part.Name), err))
		}
	}
	// Memory comes first, since a store that hangs uses up ctx.
	for _, part := range parts {
		if part.Table == nil && part.Entries != nil {
			note(part, v.addMemory(ctx, part, size, measuringTime/time.Duration(len(parts)), s.options))
		}
	}
	for _, part := range parts {
		if part.Table != nil {
			note(part, v.addStore(ctx, part.Table.Store(), store.InspectOptions{Name: part.Name, SampleSize: size}, part.Kind, s.options))
		}
	}
	return v.finish()
}

func (s *runtimeSource) resolve(ctx context.Context, tracker, id string, value []byte) error {
	part, err := s.tracker(tracker)
	if err != nil {
		return err
	}
	return part.Resolve(ctx, id, value)
}

func (s *runtimeSource) release(ctx context.Context, tracker, id string) error {
	part, err := s.tracker(tracker)
	if err != nil {
		return err
	}
	return part.Release(ctx, id)
}

func (s *runtimeSource) tracker(name string) (*hub.Part, error) {
	for _, part := range s.hub.Parts() {
		if part.Name == name && part.Kind == hub.Tracker {
			return part, nil
		}
	}
	return nil, fmt.Errorf("%w: there is no tracker %.80q", api.ErrInvalid, name)
}

package inspector

import (
	"context"
	"fmt"
	"iter"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/storeadmin"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

const flightsShown = 50

type runtimeSource struct {
	registry *registry.Registry
	options  Options
}

func (s *runtimeSource) live() *liveView {
	env, components := s.registry.Env(), s.registry.Components()
	v := &liveView{Subject: exact(env.Node), Options: s.options, Service: &serviceView{DroppedEvents: env.Events.Dropped()}}
	for _, component := range components {
		v.Service.Parts = append(v.Service.Parts, partRowOf(component))
	}
	v.Service.Flights, v.Service.FlightCount = s.flights(components)
	return v
}

func (s *runtimeSource) streams(state messages.State, withSteps bool) (streams []stream) {
	for _, component := range s.registry.Components() {
		if component.Kind != registry.Tracker {
			continue
		}
		streams = append(streams, stream{component.Name, func(ctx context.Context) iter.Seq2[*sighting, error] {
			return func(yield func(*sighting, error) bool) {
				for c, err := range component.Cases(ctx, state, withSteps) {
					if !yield(&sighting{c, component.Codec}, err) {
						return
					}
				}
			}
		}})
	}
	return streams
}

func partRowOf(component *registry.Component) partRow {
	f := component.Figures()
	row := partRow{
		Name: component.Name, Kind: string(component.Kind), HasStore: component.Table != nil, Unmeasured: component.Unmeasured,
		Hits: f.Hits, Misses: f.Misses, LoadFailures: f.LoadFailures, Crashes: f.Crashes, Evictions: f.Evictions, StoreErrors: f.StoreErrors,
		Entries: f.Entries, Bytes: f.Bytes, Waiters: f.Waiters, AwakeActors: f.AwakeActors, Halted: f.Halted,
		StaleServes: f.StaleServes, Refused: f.Refused, QueuedLoads: f.QueuedLoads, BreakerOpen: f.BreakerOpen,
		TimeSaved: secondsOf(f.TimeSaved), CostSaved: min(f.CostSaved, math.MaxFloat64),
	}
	if f.Loads > 0 && f.LoadTime > 0 {
		row.MeanLoad = new(secondsOf(f.LoadTime / time.Duration(f.Loads)))
	}
	return row
}

func (s *runtimeSource) flights(components []*registry.Component) (oldest []flightRow, count int) {
	type namedFlight struct {
		name string
		engine.Flight
	}
	var all []namedFlight
	for _, component := range components {
		for _, flight := range component.Flights() {
			all = append(all, namedFlight{component.Name, flight})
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
	v, components := &contentsView{}, s.registry.Components()
	size := sampleSize(len(components))
	note := func(component *registry.Component, err error) {
		if err != nil {
			v.Problems = append(v.Problems, problem("the contents of "+strconv.Quote(component.Name), err))
		}
	}
	// Memory comes first, since a store that hangs uses up ctx.
	for _, component := range components {
		if component.Table == nil && component.Entries != nil {
			note(component, v.addMemory(ctx, component, size, measuringTime/time.Duration(len(components)), s.options))
		}
	}
	for _, component := range components {
		if component.Table != nil {
			note(component, v.addStore(ctx, component.Table.Store(), store.InspectOptions{Name: component.Name, SampleSize: size}, component.Kind, s.options))
		}
	}
	return v.finish()
}

func (s *runtimeSource) request(ctx context.Context, tracker, id string) (request.Case, request.Receipts, error) {
	component, err := s.tracker(tracker)
	if err != nil {
		return request.Case{}, nil, err
	}
	c, err := component.Case(ctx, id)
	return c, component.Table.Receipts(ctx, id, request.Peeking), err
}

func (s *runtimeSource) settle(ctx context.Context, tracker, id string, ruling request.Ruling) (messages.State, error) {
	component, err := s.tracker(tracker)
	if err != nil {
		return 0, err
	}
	if ruling.Verdict == request.ResolveStep {
		// Only the running step knows its Go type, so a service can do no more than a store.
		c, err := component.Case(ctx, id)
		if err != nil {
			return 0, err
		}
		ruling.Codec = storeadmin.StepCodec(&c.History, ruling.Step)
		if ruling.Result, err = storeadmin.Encode(ruling.Result, ruling.Codec, ""); err != nil {
			return 0, fmt.Errorf("%w: %w", api.ErrInvalid, err)
		}
	}
	return component.Settle(ctx, id, ruling)
}

func (s *runtimeSource) tracker(name string) (*registry.Component, error) {
	for _, component := range s.registry.Components() {
		if component.Name == name && component.Kind == registry.Tracker {
			return component, nil
		}
	}
	return nil, fmt.Errorf("%w: there is no tracker %.80q", api.ErrInvalid, name)
}

package telemetry

import (
	"context"

	"go.opentelemetry.io/otel/metric"

	"github.com/keyactor/keyactor/internal/hub"
)

// figure is a metric that is read from each part when a provider collects.
type figure struct {
	name, unit, description string
	shape                   shape
	// applies leaves out the parts for which the figure would be a false zero.
	applies func(*hub.Part) bool
	read    func(*hub.Figures) int64
}

type shape int

const (
	// total only rises.
	total shape = iota
	// level rises and falls, and adds up across processes.
	level
	// shared is the same in all processes on one store, so it must not be added up.
	shared
)

func always(*hub.Part) bool        { return true }
func isTracker(p *hub.Part) bool   { return p.Kind == hub.Tracker }
func keepsValues(p *hub.Part) bool { return !isTracker(p) }
func hasStore(p *hub.Part) bool    { return p.Table != nil }
func usesMemory(p *hub.Part) bool  { return keepsValues(p) || !hasStore(p) }
func countsBytes(p *hub.Part) bool { return keepsValues(p) && !p.Unmeasured }

var figures = []figure{
	{"keyactor.hits", "{call}", "Reads answered from memory, and outcomes that a tracker replayed.",
		total, always, func(f *hub.Figures) int64 { return f.Hits }},
	{"keyactor.misses", "{call}", "Reads that started or joined a load, and requests that a tracker claimed.",
		total, always, func(f *hub.Figures) int64 { return f.Misses }},
	{"keyactor.load.failures", "{load}", "Loads that returned an error, crashed or timed out.",
		total, keepsValues, func(f *hub.Figures) int64 { return f.LoadFailures }},
	{"keyactor.load.crashes", "{load}", "Loads that panicked or exited.",
		total, keepsValues, func(f *hub.Figures) int64 { return f.Crashes }},
	{"keyactor.waiters", "{call}", "Callers that are waiting for a computation.",
		level, always, func(f *hub.Figures) int64 { return f.Waiters }},
	{"keyactor.actors.awake", "{actor}", "Keys whose actor is awake.",
		level, always, func(f *hub.Figures) int64 { return f.AwakeActors }},
	{"keyactor.entries", "{entry}", "Entries or requests in memory.",
		level, usesMemory, func(f *hub.Figures) int64 { return f.Entries }},
	{"keyactor.memory", "By", "Memory that the entries hold.",
		level, countsBytes, func(f *hub.Figures) int64 { return f.Bytes }},
	{"keyactor.evictions", "{entry}", "Entries that left memory to make room.",
		total, keepsValues, func(f *hub.Figures) int64 { return f.Evictions }},
	{"keyactor.requests.halted", "{request}", "Halted requests that await an operator.",
		shared, isTracker, func(f *hub.Figures) int64 { return f.Halted }},
	{"keyactor.halts", "{request}", "Halts that this process announced.",
		total, isTracker, func(f *hub.Figures) int64 { return f.Halts }},
	{"keyactor.store.errors", "{error}", "Store calls that failed.",
		total, hasStore, func(f *hub.Figures) int64 { return f.StoreErrors }},
}

func (f *figure) instrument(meter metric.Meter) (metric.Int64Observable, error) {
	unit, description := metric.WithUnit(f.unit), metric.WithDescription(f.description)
	switch f.shape {
	case total:
		return meter.Int64ObservableCounter(f.name, unit, description)
	case level:
		return meter.Int64ObservableUpDownCounter(f.name, unit, description)
	default:
		return meter.Int64ObservableGauge(f.name, unit, description)
	}
}

func observeFigures(h *hub.Hub, meter metric.Meter) (metric.Registration, error) {
	dropped, err := meter.Int64ObservableCounter("keyactor.events.dropped", metric.WithUnit("{event}"),
		metric.WithDescription("Events that subscribers missed by being slow or by crashing."))
	if err != nil {
		return nil, err
	}
	instruments, all := make([]metric.Int64Observable, len(figures)), []metric.Observable{dropped}
	for i := range figures {
		if instruments[i], err = figures[i].instrument(meter); err != nil {
			return nil, err
		}
		all = append(all, instruments[i])
	}
	return meter.RegisterCallback(func(_ context.Context, observer metric.Observer) error {
		observer.ObserveInt64(dropped, h.Env().Events.Dropped())
		for _, part := range h.Parts() {
			now, attributes := part.Figures(), metric.WithAttributes(attributesOf(part)...)
			for i, f := range figures {
				if f.applies(part) {
					observer.ObserveInt64(instruments[i], f.read(&now), attributes)
				}
			}
		}
		return nil
	}, all...)
}

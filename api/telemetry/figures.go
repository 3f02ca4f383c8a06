package telemetry

import (
	"cmp"
	"context"

	"go.opentelemetry.io/otel/metric"

	"github.com/keyactor/keyactor/api/internal/registry"
)

// figure is a metric that is read from each part when a provider collects.
type figure struct {
	name, unit, description string
	shape                   shape
	// applies leaves out the components for which the figure would be a false zero.
	applies func(*registry.Component) bool
	read    func(*registry.Figures) int64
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

func always(*registry.Component) bool        { return true }
func isTracker(p *registry.Component) bool   { return p.Kind == registry.Tracker }
func isActors(p *registry.Component) bool    { return p.Kind == registry.Actors }
func hasHits(p *registry.Component) bool     { return !isActors(p) }
func keepsValues(p *registry.Component) bool { return !isTracker(p) && !isActors(p) }
func isCache(p *registry.Component) bool     { return p.Kind == registry.Cache || p.Kind == registry.Memo }
func hasStore(p *registry.Component) bool    { return p.Table != nil }
func usesMemory(p *registry.Component) bool  { return keepsValues(p) || !hasStore(p) }
func countsBytes(p *registry.Component) bool { return !isTracker(p) && usesMemory(p) && !p.Unmeasured }

func oneIf(condition bool) int64 {
	if condition {
		return 1
	}
	return 0
}

var figures = []figure{
	{"keyactor.hits", "{call}", "Reads answered from memory, and outcomes that a tracker replayed.",
		total, hasHits, func(f *registry.Figures) int64 { return f.Hits }},
	{"keyactor.misses", "{call}", "Reads that started or joined a load, and requests that a tracker claimed.",
		total, hasHits, func(f *registry.Figures) int64 { return f.Misses }},
	{"keyactor.load.failures", "{load}", "Loads that returned an error, crashed or timed out.",
		total, keepsValues, func(f *registry.Figures) int64 { return f.LoadFailures }},
	{"keyactor.load.crashes", "{load}", "Loads that panicked or exited.",
		total, keepsValues, func(f *registry.Figures) int64 { return f.Crashes }},
	{"keyactor.waiters", "{call}", "Callers that are waiting for a computation, and messages in mailboxes.",
		level, always, func(f *registry.Figures) int64 { return f.Waiters }},
	{"keyactor.actors.awake", "{actor}", "Keys whose actor is awake.",
		level, always, func(f *registry.Figures) int64 { return f.AwakeActors }},
	{"keyactor.entries", "{entry}", "Entries, requests or actors' keys in memory.",
		level, usesMemory, func(f *registry.Figures) int64 { return f.Entries }},
	{"keyactor.memory", "By", "Memory that the entries hold.",
		level, countsBytes, func(f *registry.Figures) int64 { return f.Bytes }},
	{"keyactor.evictions", "{entry}", "Entries that left memory to make room.",
		total, keepsValues, func(f *registry.Figures) int64 { return f.Evictions }},
	{"keyactor.stale", "{call}", "Reads that got a value past its MaxAge.",
		total, isCache, func(f *registry.Figures) int64 { return f.StaleServes }},
	{"keyactor.load.refusals", "{load}", "Loads that a backoff, the breaker or a limit held back.",
		total, isCache, func(f *registry.Figures) int64 { return f.Refused }},
	{"keyactor.loads.queued", "{load}", "Loads that are waiting for their turn.",
		level, isCache, func(f *registry.Figures) int64 { return f.QueuedLoads }},
	{"keyactor.breakers.open", "{breaker}", "One while the breaker holds loads back.",
		level, isCache, func(f *registry.Figures) int64 { return oneIf(f.BreakerOpen) }},
	{"keyactor.requests.halted", "{request}", "Halted requests that await an operator.",
		shared, isTracker, func(f *registry.Figures) int64 { return f.Halted }},
	{"keyactor.halts", "{request}", "Halts that this process announced.",
		total, isTracker, func(f *registry.Figures) int64 { return f.Halts }},
	{"keyactor.steps", "{step}", "Steps that finished, by running or by their Check.",
		total, isTracker, func(f *registry.Figures) int64 { return f.Steps }},
	{"keyactor.resumes", "{request}", "Halted requests that a retry or a reconciler took over.",
		total, isTracker, func(f *registry.Figures) int64 { return f.Resumes }},
	{"keyactor.turns", "{turn}", "Turns that actors took.",
		total, isActors, func(f *registry.Figures) int64 { return f.Loads }},
	{"keyactor.turn.replays", "{message}", "Messages that got an earlier turn's reply.",
		total, isActors, func(f *registry.Figures) int64 { return f.Hits }},
	{"keyactor.turn.failures", "{message}", "Messages that ended in an error.",
		total, isActors, func(f *registry.Figures) int64 { return f.LoadFailures }},
	{"keyactor.turn.crashes", "{turn}", "Turns that panicked or exited.",
		total, isActors, func(f *registry.Figures) int64 { return f.Crashes }},
	{"keyactor.turn.refusals", "{message}", "Messages that a limit refused.",
		total, isActors, func(f *registry.Figures) int64 { return f.Refused }},
	{"keyactor.store.errors", "{error}", "Store calls that failed.",
		total, hasStore, func(f *registry.Figures) int64 { return f.StoreErrors }},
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

func observeFigures(h *registry.Registry, meter metric.Meter) (metric.Registration, error) {
	dropped, err := meter.Int64ObservableCounter("keyactor.events.dropped", metric.WithUnit("{event}"),
		metric.WithDescription("Events that subscribers missed by being slow or by crashing."))
	if err != nil {
		return nil, err
	}
	// An estimate may fall, so it is no counter.
	timeSaved, timeErr := meter.Float64ObservableUpDownCounter("keyactor.saved.time", metric.WithUnit("s"),
		metric.WithDescription("Calls that were spared a load, times the mean time of a load."))
	costSaved, costErr := meter.Float64ObservableCounter("keyactor.saved.cost", metric.WithUnit("{cost}"),
		metric.WithDescription("The Cost of the values that calls got without a load."))
	if err = cmp.Or(timeErr, costErr); err != nil {
		return nil, err
	}
	instruments, all := make([]metric.Int64Observable, len(figures)), []metric.Observable{dropped, timeSaved, costSaved}
	for i := range figures {
		if instruments[i], err = figures[i].instrument(meter); err != nil {
			return nil, err
		}
		all = append(all, instruments[i])
	}
	return meter.RegisterCallback(func(_ context.Context, observer metric.Observer) error {
		observer.ObserveInt64(dropped, h.Env().Events.Dropped())
		for _, component := range h.Components() {
			now, attributes := component.Figures(), metric.WithAttributes(attributesOf(component)...)
			if isCache(component) {
				observer.ObserveFloat64(timeSaved, now.TimeSaved.Seconds(), attributes)
				observer.ObserveFloat64(costSaved, now.CostSaved, attributes)
			}
			for i, f := range figures {
				if f.applies(component) {
					observer.ObserveInt64(instruments[i], f.read(&now), attributes)
				}
			}
		}
		return nil
	}, all...)
}

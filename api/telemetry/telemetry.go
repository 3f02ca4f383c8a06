package telemetry

import (
	"fmt"
	"sync"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/internal/registry"
)

const scope = "github.com/keyactor/keyactor"

// Options configures [Attach]. The zero value works.
type Options struct {
	// MeterProvider gets the metrics. Default: OpenTelemetry's global one.
	MeterProvider metric.MeterProvider
	// TracerProvider gets the spans. Default: OpenTelemetry's global one.
	TracerProvider trace.TracerProvider
}

// Attach reports the runtime until detach is called, including what is created
// in it later. Call it once for a runtime and a provider, or all is counted twice.
//
// The totals stay readable after the runtime has closed, so that a provider's
// last export has them. So shut the provider down before detach.
// Calling detach again does nothing.
func Attach(rt *api.Runtime, options Options) (detach func() error, err error) {
	h := (*registry.Registry)(rt)
	if h == nil || h.Env() == nil {
		return nil, fmt.Errorf("telemetry: %w: the runtime must come from Start", api.ErrInvalid)
	}
	if options.MeterProvider == nil {
		options.MeterProvider = otel.GetMeterProvider()
	}
	if options.TracerProvider == nil {
		options.TracerProvider = otel.GetTracerProvider()
	}
	meter := options.MeterProvider.Meter(scope)
	computations, err := newComputations(h, meter, options.TracerProvider.Tracer(scope))
	if err != nil {
		return nil, fmt.Errorf("telemetry: MeterProvider: %w", err)
	}
	registration, err := observeFigures(h, meter)
	if err != nil {
		return nil, fmt.Errorf("telemetry: MeterProvider: %w", err)
	}
	removeTracer := h.Env().AddTracer(computations.begin)
	return sync.OnceValue(func() error {
		removeTracer()
		return registration.Unregister()
	}), nil
}

func attributesOf(component *registry.Component, more ...attribute.KeyValue) []attribute.KeyValue {
	return append(more, attribute.String("keyactor.name", component.Name), attribute.String("keyactor.kind", string(component.Kind)))
}

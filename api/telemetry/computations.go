package telemetry

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/puzpuzpuz/xsync/v4"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/hub"
)

// durationBounds reach from a local lookup to the default LoadTimeout, in seconds.
var durationBounds = []float64{.0001, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60, 300}

// outcome is all that is told of an error, whose text may quote a key.
type outcome int

const (
	succeeded outcome = iota
	notFound
	failed
	crashed
	timedOut
	cancelled
	outcomeCount
)

var outcomeNames = [outcomeCount]string{"ok", "not_found", "error", "crashed", "timeout", "cancelled"}

func (o outcome) attribute() attribute.KeyValue {
	return attribute.String("keyactor.outcome", outcomeNames[o])
}

func outcomeOf(ctx context.Context, kind hub.Kind, err error) outcome {
	switch cause := context.Cause(ctx); {
	case errors.Is(err, api.ErrCrashed):
		return crashed
	case errors.Is(cause, api.ErrTimeout):
		// Its callers were told so, whatever it returned afterwards.
		return timedOut
	case err == nil:
		return succeeded
	case cause != nil:
		return cancelled
	case kind != hub.Tracker && errors.Is(err, api.ErrNotFound):
		return notFound
	default:
		return failed
	}
}

// computations gives each computation a span, and times it.
type computations struct {
	hub      *hub.Hub
	tracer   trace.Tracer
	duration metric.Float64Histogram
	labels   *xsync.Map[string, *labels]
}

// labels are built once for each part, to keep a miss cheap.
type labels struct {
	kind     hub.Kind
	spanName string
	start    []trace.SpanStartOption
	record   [outcomeCount][]metric.RecordOption
}

func newComputations(h *hub.Hub, meter metric.Meter, tracer trace.Tracer) (*computations, error) {
	duration, err := meter.Float64Histogram("keyactor.load.duration", metric.WithUnit("s"),
		metric.WithDescription("Time taken by a loader, a query or a tracked request's work."),
		metric.WithExplicitBucketBoundaries(durationBounds...))
	return &computations{hub: h, tracer: tracer, duration: duration, labels: xsync.NewMap[string, *labels]()}, err
}

// labelsOf returns nil for a part that is still being built.
func (c *computations) labelsOf(name string) *labels {
	found, _ := c.labels.LoadOrCompute(name, func() (_ *labels, absent bool) {
		parts := c.hub.Parts()
		at := slices.IndexFunc(parts, func(part *hub.Part) bool { return part.Name == name })
		if at < 0 {
			return nil, true
		}
		part := parts[at]
		l := &labels{kind: part.Kind, spanName: string(part.Kind) + " " + name}
		l.start = []trace.SpanStartOption{trace.WithAttributes(attributesOf(part)...)}
		for o := range outcomeCount {
			l.record[o] = []metric.RecordOption{metric.WithAttributes(attributesOf(part, o.attribute())...)}
		}
		return l, false
	})
	return found
}

// begin is a host.Tracer. ctx has the span of the caller whose turn it is.
func (c *computations) begin(ctx context.Context, name string) (context.Context, func(error)) {
	l := c.labelsOf(name)
	if l == nil {
		return ctx, func(error) {}
	}
	began := time.Now()
	ctx, span := c.tracer.Start(ctx, l.spanName, l.start...)
	return ctx, func(err error) {
		defer span.End()
		o := outcomeOf(ctx, l.kind, err)
		// An SDK may drop a measurement whose context has ended.
		c.duration.Record(context.WithoutCancel(ctx), time.Since(began).Seconds(), l.record[o]...)
		if span.IsRecording() {
			span.SetAttributes(o.attribute())
			if o >= failed {
				span.SetStatus(codes.Error, outcomeNames[o])
			}
		}
	}
}

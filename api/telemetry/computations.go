package telemetry

import (
	"context"
	"errors"
	"time"

	"github.com/puzpuzpuz/xsync/v4"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/engine"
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

func outcomeOf(ctx context.Context, kind registry.Kind, err error) outcome {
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
	case kind != registry.Tracker && errors.Is(err, api.ErrNotFound):
		return notFound
	default:
		return failed
	}
}

// computations gives each computation a span, and times it.
type computations struct {
	registry                             *registry.Registry
	tracer                               trace.Tracer
	duration, stepDuration, turnDuration metric.Float64Histogram
	labels                               *xsync.Map[string, *labels]
}

// labels are built once for each component, to keep a miss cheap.
type labels struct {
	kind     registry.Kind
	spanName string
	start    []trace.SpanStartOption
	record   [outcomeCount][]metric.RecordOption
}

func newComputations(h *registry.Registry, meter metric.Meter, tracer trace.Tracer) (*computations, error) {
	duration, err := meter.Float64Histogram("keyactor.load.duration", metric.WithUnit("s"),
		metric.WithDescription("Time taken by a loader, a query or a tracked request's work."),
		metric.WithExplicitBucketBoundaries(durationBounds...))
	stepDuration, stepErr := meter.Float64Histogram("keyactor.step.duration", metric.WithUnit("s"),
		metric.WithDescription("Time taken by a step of a resumable request, with its Check."),
		metric.WithExplicitBucketBoundaries(durationBounds...))
	turnDuration, turnErr := meter.Float64Histogram("keyactor.turn.duration", metric.WithUnit("s"),
		metric.WithDescription("Time taken by an actor's turn, with its calls to the store."),
		metric.WithExplicitBucketBoundaries(durationBounds...))
	return &computations{
		registry: h, tracer: tracer, duration: duration, stepDuration: stepDuration, turnDuration: turnDuration,
		labels: xsync.NewMap[string, *labels](),
	}, errors.Join(err, stepErr, turnErr)
}

// labelsOf returns nil for a component that is still being built.
func (c *computations) labelsOf(name string) *labels {
	found, _ := c.labels.LoadOrCompute(name, func() (_ *labels, absent bool) {
		component := c.registry.Named(name)
		if component == nil {
			return nil, true
		}
		l := &labels{kind: component.Kind, spanName: string(component.Kind) + " " + name}
		l.start = []trace.SpanStartOption{trace.WithAttributes(attributesOf(component)...)}
		for o := range outcomeCount {
			l.record[o] = []metric.RecordOption{metric.WithAttributes(attributesOf(component, o.attribute())...)}
		}
		return l, false
	})
	return found
}

// begin is an [engine.Tracer]. ctx has the span of the caller whose turn it is.
func (c *computations) begin(ctx context.Context, name string, subject engine.Subject) (context.Context, func(error)) {
	l := c.labelsOf(name)
	if l == nil {
		return ctx, func(error) {}
	}
	began, spanName, duration := time.Now(), l.spanName, c.duration
	if subject.Step != "" {
		spanName, duration = "step "+name, c.stepDuration
	} else if l.kind == registry.Actors {
		duration = c.turnDuration
	}
	ctx, span := c.tracer.Start(ctx, spanName, l.start...)
	// A step's name may hold an item's ID, so it is neither a span's name nor a metric's label.
	if subject.Step != "" {
		span.SetAttributes(attribute.String("keyactor.step", subject.Step))
	} else if subject.Resumed {
		span.SetAttributes(attribute.Bool("keyactor.resumed", true))
	}
	return ctx, func(err error) {
		defer span.End()
		o := outcomeOf(ctx, l.kind, err)
		// An SDK may drop a measurement whose context has ended.
		duration.Record(context.WithoutCancel(ctx), time.Since(began).Seconds(), l.record[o]...)
		if span.IsRecording() {
			span.SetAttributes(o.attribute())
			if o >= failed {
				span.SetStatus(codes.Error, outcomeNames[o])
			}
		}
	}
}

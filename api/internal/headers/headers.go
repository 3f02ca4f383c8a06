// Package headers carries a message's headers into a context, and out again.
package headers

import (
	"context"
	"maps"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/propagation"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

type contextKey struct{}

// propagator knows the W3C headers even where the program has set no global propagator.
func propagator() propagation.TextMapPropagator {
	return propagation.NewCompositeTextMapPropagator(propagation.TraceContext{}, propagation.Baggage{}, otel.GetTextMapPropagator())
}

// Attach returns a context with the headers and with the trace that they name. It keeps the map.
func Attach(ctx context.Context, header map[string]string) context.Context {
	if len(header) == 0 {
		return ctx
	}
	return propagator().Extract(context.WithValue(ctx, contextKey{}, header), propagation.MapCarrier(header))
}

// Of returns a copy of the attached headers, with the context's present trace and with the deadline, unless that is zero.
func Of(ctx context.Context, deadline time.Time) map[string]string {
	attached, _ := ctx.Value(contextKey{}).(map[string]string)
	header := make(map[string]string, len(attached))
	maps.Copy(header, attached)
	propagator().Inject(ctx, propagation.MapCarrier(header))
	SetDeadline(header, deadline)
	return header
}

// SetDeadline removes the deadline if it is zero.
func SetDeadline(header map[string]string, deadline time.Time) {
	if delete(header, messages.HeaderDeadline); !deadline.IsZero() {
		header[messages.HeaderDeadline] = deadline.UTC().Format(time.RFC3339Nano)
	}
}

// Deadline returns the zero time if there is none.
func Deadline(header map[string]string) (time.Time, error) {
	text, set := header[messages.HeaderDeadline]
	if !set {
		return time.Time{}, nil
	}
	deadline, err := time.Parse(time.RFC3339Nano, text)
	if err != nil {
		return time.Time{}, engine.Invalid("the header %s is not a time in the format of RFC 3339", messages.HeaderDeadline)
	}
	return deadline, nil
}

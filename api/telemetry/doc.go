// Package telemetry reports a runtime to OpenTelemetry: metrics for each cache,
// memo, paginator and tracker, and a span for each computation.
//
// It never exports a key, an ID, a value or the text of an error, and adds
// nothing to the cost of a hit. It owns no provider and no exporter.
package telemetry

package main

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	otelprometheus "go.opentelemetry.io/otel/exporters/prometheus"
	"go.opentelemetry.io/otel/sdk/metric"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/telemetry"
)

// newMetrics serves the runtime's metrics to Prometheus for as long as the process lives.
func newMetrics(rt *api.Runtime) (http.Handler, error) {
	registry := prometheus.NewRegistry()
	exporter, err := otelprometheus.New(otelprometheus.WithRegisterer(registry), otelprometheus.WithoutScopeInfo())
	if err != nil {
		return nil, err
	}
	_, err = telemetry.Attach(rt, telemetry.Options{MeterProvider: metric.NewMeterProvider(metric.WithReader(exporter))})
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{}), err
}

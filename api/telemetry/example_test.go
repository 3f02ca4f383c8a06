package telemetry_test

import (
	"context"
	"fmt"
	"log"

	"github.com/prometheus/client_golang/prometheus"
	otelprometheus "go.opentelemetry.io/otel/exporters/prometheus"
	"go.opentelemetry.io/otel/sdk/metric"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/telemetry"
)

func ExampleAttach() {
	ctx := context.Background()
	rt, _ := api.Start(api.Config{})
	defer rt.Close(ctx)

	// promhttp.HandlerFor serves this registry.
	registry := prometheus.NewRegistry()
	exporter, _ := otelprometheus.New(otelprometheus.WithRegisterer(registry))
	detach, err := telemetry.Attach(rt, telemetry.Options{MeterProvider: metric.NewMeterProvider(metric.WithReader(exporter))})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = detach() }()

	charges, _ := api.NewTracker(rt, "charges", api.TrackerOptions[string]{})
	_, _ = charges.Do(ctx, "order-1", "", func(context.Context) (string, error) { panic("lost the gateway") })

	families, _ := registry.Gather()
	for _, family := range families {
		if family.GetName() == "keyactor_requests_halted" {
			fmt.Println(family.GetName(), family.GetMetric()[0].GetGauge().GetValue())
		}
	}
	// Output: keyactor_requests_halted 1
}

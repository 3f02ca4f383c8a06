package operating

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.opentelemetry.io/otel/exporters/prometheus"
	"go.opentelemetry.io/otel/sdk/metric"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/telemetry"
	"github.com/keyactor/keyactor/messages"
)

var _ = func(rt *api.Runtime, alert func(tracker, id, reason string)) {
	cancel := rt.Subscribe(func(event messages.Event) {
		if halt, ok := event.(*messages.Halted); ok {
			alert(halt.Tracker, halt.ID, halt.Reason)
		}
	}, messages.KindHalted)
	defer cancel()
}

var _ = func(rt *api.Runtime) error {
	exporter, err := prometheus.New()
	if err != nil {
		return err
	}
	provider := metric.NewMeterProvider(metric.WithReader(exporter))
	if _, err := telemetry.Attach(rt, telemetry.Options{MeterProvider: provider}); err != nil {
		return err
	}
	http.Handle("/metrics", promhttp.Handler())
	return nil
}

package telemetry_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	exporter "go.opentelemetry.io/otel/exporters/prometheus"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/telemetry"
)

// rig is a runtime attached to the real SDK and its Prometheus exporter.
type rig struct {
	t        *testing.T
	rt       *api.Runtime
	registry *prometheus.Registry
	spans    *tracetest.SpanRecorder
	tracer   trace.Tracer
	detach   func() error
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, rt: must(api.Start(api.Config{})), registry: prometheus.NewRegistry(), spans: tracetest.NewSpanRecorder()}
	t.Cleanup(func() { _ = r.rt.Close(context.Background()) })
	reader := must(exporter.New(exporter.WithRegisterer(r.registry), exporter.WithoutScopeInfo()))
	traces := sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(r.spans))
	r.tracer = traces.Tracer("test")
	r.detach = must(telemetry.Attach(r.rt, telemetry.Options{
		MeterProvider: sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader)), TracerProvider: traces,
	}))
	return r
}

func (r *rig) scrape() string {
	response := httptest.NewRecorder()
	promhttp.HandlerFor(r.registry, promhttp.HandlerOpts{}).ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/", nil))
	return response.Body.String()
}

// expect checks one scrape for whole lines, in which @ stands for the part's labels.
func (r *rig) expect(kind, name string, lines ...string) {
	r.t.Helper()
	text := r.scrape()
	for _, line := range lines {
		line = strings.Replace(line, "@", `keyactor_kind="`+kind+`",keyactor_name="`+name+`"`, 1)
		if !strings.Contains(text, "\n"+line+"\n") {
			r.t.Errorf("no line %s in:\n%s", line, text)
		}
	}
}

func (r *rig) expectNo(texts ...string) {
	r.t.Helper()
	scraped := r.scrape()
	for _, text := range texts {
		if strings.Contains(scraped, text) {
			r.t.Errorf("%q is in:\n%s", text, scraped)
		}
	}
}

package telemetry_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/keyactor/keyactor/api"
)

func (r *rig) ended(name string) (spans []sdktrace.ReadOnlySpan) {
	for _, span := range r.spans.Ended() {
		if span.Name() == name {
			spans = append(spans, span)
		}
	}
	return spans
}

func (r *rig) expectOutcome(spanName, want string, code codes.Code) {
	r.t.Helper()
	synctest.Wait()
	spans := r.ended(spanName)
	if len(spans) != 1 {
		r.t.Fatalf("got %d spans, want 1", len(spans))
	}
	attributes := attribute.NewSet(spans[0].Attributes()...)
	if got, _ := attributes.Value("keyactor.outcome"); got.AsString() != want || spans[0].Status().Code != code {
		r.t.Errorf("got %s and %v, want %s and %v", got.AsString(), spans[0].Status(), want, code)
	}
	if text := fmt.Sprintf("%+v", tracetest.SpanStubFromReadOnlySpan(spans[0])); strings.Contains(text, "secret") {
		r.t.Errorf("the span tells a secret: %s", text)
	}
	kind, name, _ := strings.Cut(spanName, " ")
	r.expect(kind, name, `keyactor_load_duration_seconds_count{@,keyactor_outcome="`+want+`"} 1`)
	r.expectNo("secret")
}

func TestEachComputationIsUnderTheCallerThatStartedIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, attempts := newRig(t), 0
		cache := must(api.NewCache(r.rt, "prices", func(ctx context.Context, key string) (string, error) {
			_, query := r.tracer.Start(ctx, "query")
			defer query.End()
			time.Sleep(time.Second)
			if attempts++; attempts == 1 {
				panic("first")
			}
			return key, nil
		}, api.CacheOptions[string, string]{}))
		for range 3 {
			ctx, _ := r.tracer.Start(t.Context(), "caller")
			go func() { _, _ = cache.Get(ctx, "a") }()
			synctest.Wait()
		}
		time.Sleep(time.Minute)
		must(cache.Get(t.Context(), "a"))

		var callers []sdktrace.ReadWriteSpan
		for _, span := range r.spans.Started() {
			if span.Name() == "caller" {
				callers = append(callers, span)
			}
		}
		loads, queries := r.ended("cache prices"), r.ended("query")
		if len(loads) != 2 {
			t.Fatalf("got %d spans, want one for the crash and one for the takeover", len(loads))
		}
		for i, load := range loads {
			if !load.Parent().Equal(callers[i].SpanContext()) || !queries[i].Parent().Equal(load.SpanContext()) {
				t.Errorf("load %d is not between its caller and its query", i)
			}
		}
	})
}

func TestSpansTellTheOutcomeAndNoText(t *testing.T) {
	for _, c := range []struct {
		name, outcome string
		code          codes.Code
		load          func(context.Context) error
	}{
		{"value", "ok", codes.Unset, func(context.Context) error { return nil }},
		{"absent", "not_found", codes.Unset, func(context.Context) error { return fmt.Errorf("secret: %w", api.ErrNotFound) }},
		{"error", "error", codes.Error, func(context.Context) error { return errors.New("secret") }},
		{"panic", "crashed", codes.Error, func(context.Context) error { panic("secret") }},
		{"exit", "crashed", codes.Error, func(context.Context) error { runtime.Goexit(); return nil }},
		{"gives up", "timeout", codes.Error, func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() }},
		{"finishes late", "timeout", codes.Error, func(ctx context.Context) error { <-ctx.Done(); return nil }},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t)
				cache := must(api.NewCache(r.rt, "prices", func(ctx context.Context, key string) (string, error) {
					return key, c.load(ctx)
				}, api.CacheOptions[string, string]{}))
				_, _ = cache.Get(t.Context(), "secret")
				r.expectOutcome("cache prices", c.outcome, c.code)
			})
		})
	}
}

func TestNotFoundIsAnErrorForATrackedRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		charges := must(api.NewTracker(r.rt, "charges", api.TrackerOptions[int]{}))
		_, _ = charges.Do(t.Context(), "secret", "secret", func(context.Context) (int, error) { return 0, api.ErrNotFound })
		r.expectOutcome("tracker charges", "error", codes.Error)
	})
}

func TestWorkCutShortByCloseIsCancelled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		charges := must(api.NewTracker(r.rt, "charges", api.TrackerOptions[int]{}))
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, _ = charges.Do(ctx, "secret", "", func(ctx context.Context) (int, error) { <-ctx.Done(); return 0, ctx.Err() })
		_ = r.rt.Close(ctx)
		r.expectOutcome("tracker charges", "cancelled", codes.Error)
	})
}

func TestStepsAndResumesHaveSpansAndMetrics(t *testing.T) {
	r, tries := newRig(t), 0
	orders := must(api.NewTracker(r.rt, "orders", api.TrackerOptions[int]{Resumable: true}))
	for range 2 {
		_, _ = orders.Do(api.WithDetails(t.Context(), "secret"), "secret", "", func(ctx context.Context) (int, error) {
			return api.Step(ctx, "charge", func(context.Context) (int, error) {
				if tries++; tries == 1 {
					return 0, errors.New("secret")
				}
				return 1, nil
			}, api.StepOptions[int]{Repeatable: true})
		})
	}
	steps, attempts := r.ended("step orders"), r.ended("tracker orders")
	if len(steps) != 2 || len(attempts) != 2 {
		t.Fatalf("got %d spans of steps and %d of attempts, want 2 of each", len(steps), len(attempts))
	}
	for i, step := range steps {
		ofStep, ofAttempt := attribute.NewSet(step.Attributes()...), attribute.NewSet(attempts[i].Attributes()...)
		name, _ := ofStep.Value("keyactor.step")
		if name.AsString() != "charge" || step.Parent().SpanID() != attempts[i].SpanContext().SpanID() || ofAttempt.HasValue("keyactor.resumed") != (i == 1) {
			t.Errorf("attempt %d has the attributes %v, and its step %v", i, attempts[i].Attributes(), step.Attributes())
		}
	}
	r.expect("tracker", "orders", "keyactor_steps_total{@} 1", "keyactor_resumes_total{@} 1",
		`keyactor_step_duration_seconds_count{@,keyactor_outcome="error"} 1`, `keyactor_step_duration_seconds_count{@,keyactor_outcome="ok"} 1`)
	r.expectNo("secret")
}

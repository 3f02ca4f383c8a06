package telemetry_test

import (
	"context"
	"testing"
	"testing/synctest"

	"github.com/keyactor/keyactor/api"
)

func TestTurnsAreCountedAndTraced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		rooms := must(api.NewActors(r.rt, "rooms", func(_ context.Context, _ *api.Turn[string, int], n int) (int, error) {
			return 1 / n, nil
		}, api.ActorOptions[string, int]{MaxKeys: 1}))
		ctx, caller := r.tracer.Start(t.Context(), "caller")
		defer caller.End()
		for range 3 {
			must(rooms.AskOnce(ctx, "secret", "secret-id", 1))
		}
		_, _ = rooms.Ask(ctx, "secret", 0)
		_, _ = rooms.Ask(ctx, "secret-other", 1)
		synctest.Wait()
		r.expect("actors", "rooms",
			"keyactor_turns_total{@} 2", "keyactor_turn_replays_total{@} 2", "keyactor_turn_failures_total{@} 1", "keyactor_turn_crashes_total{@} 1",
			"keyactor_turn_refusals_total{@} 1", "keyactor_entries{@} 1", "keyactor_waiters{@} 0",
			`keyactor_turn_duration_seconds_count{@,keyactor_outcome="crashed"} 1`)
		r.expectNo("secret", "keyactor_hits", "keyactor_load", "keyactor_evictions")
		spans := r.ended("actors rooms")
		if len(spans) != 4 || spans[0].Parent().SpanID() != caller.SpanContext().SpanID() {
			t.Errorf("got %d spans, want 4 under the caller's", len(spans))
		}
	})
}

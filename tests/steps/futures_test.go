package steps

import (
	"context"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

func TestADoWhoseFutureTimesOutDuringItsClaimDoesNotStart(t *testing.T) {
	onSQLite(t, func(r *rig) {
		system := actor.NewActorSystem()
		defer system.Shutdown()
		rt := must(api.Start(api.Config{System: system}))
		defer func() { r.ok(rt.Close(r.Context())) }()
		slow := &faultyStore{Store: r.open()}
		slow.beforeHold.Store(new(func() { time.Sleep(2 * time.Second) }))
		p := &process{r: r, Tracker: must(api.NewTracker(rt, "orders", options{Store: slow}))}

		do := &messages.Do{ID: id, Fingerprint: fingerprint, Func: func(ctx context.Context) (any, error) { return r.forbidden(ctx) }}
		r.fails(system.Root.RequestFuture(p.PID(), do, time.Second).Wait(), actor.ErrTimeout)
		p.completes(returns("retried", nil), "retried")
	})
}

package remote

import (
	"context"
	"errors"
	"fmt"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/remote/internal/link"
	"github.com/keyactor/keyactor/api/remote/internal/wire"
	"github.com/keyactor/keyactor/messages"
)

// A function cannot travel. When its turn comes, the key's worker in the serving
// process has the caller run it, and waits for the result. So the key's actor
// queues waiters and notices a crash as it does for any work.

// errCallerLeft frees a request's ID, and does not count against a cache's upstream.
var errCallerLeft = api.Retryable(fmt.Errorf("the caller left before its function began: %w", context.Canceled))

// runAtCaller is called on the worker.
func (g *guest) runAtCaller(ctx context.Context, h *host, call uint64, run *wire.Packet) *wire.Packet {
	result := make(chan *wire.Packet, 1)
	g.mu.Lock()
	g.lastRun++
	run.Type, run.Call, run.Run = wire.Run, call, g.lastRun
	g.runs[run.Run] = result
	g.mu.Unlock()
	defer g.takeRun(run.Run)
	if sendPacket(g.session, run) != nil {
		return wire.Failure(errCallerLeft)
	}
	for cancelled := ctx.Done(); ; {
		select {
		case p := <-result:
			return p
		case <-cancelled:
			cancelled = nil
			_ = sendPacket(g.session, &wire.Packet{Type: wire.Cancel, Run: run.Run}) // It fails only once the session has ended.
		case <-h.env.Lifetime.Done():
			return wire.Failure(api.Unknown(api.ErrClosed))
		case <-g.present.Done():
			if len(result) > 0 {
				return <-result
			}
			return wire.Failure(api.Unknown(context.Cause(g.present)))
		}
	}
}

func (g *guest) takeRun(id uint64) chan *wire.Packet {
	g.mu.Lock()
	defer g.mu.Unlock()
	result := g.runs[id]
	delete(g.runs, id)
	return result
}

// onRun runs a call's function on a worker. It goes on if the caller leaves.
func (c *conversation) onRun(run *wire.Packet) {
	env, result := c.host.env, wire.Failure(errCallerLeft)
	c.mu.Lock()
	call := c.calls[run.Call]
	if call == nil || call.values == nil {
		c.mu.Unlock()
		c.sendResult(run, result)
		return
	}
	ctx, cancel := context.WithCancelCause(context.WithoutCancel(call.values))
	c.running[run.Run] = cancel
	env.Awake.Add(1)
	c.mu.Unlock()
	env.Go(func() error {
		if !call.deadline.IsZero() {
			var release context.CancelFunc
			ctx, release = context.WithDeadline(ctx, call.deadline)
			defer release()
		}
		result = wire.RunFunc(ctx, call.contract, call.message, run)
		// Work that was cut short has not failed: no one knows how far it got.
		if result.Err != nil && result.Err.Outcome == messages.StateFailed && ctx.Err() != nil {
			result.Err.Outcome = messages.StateHalted
		}
		return nil
	}, func(err error) {
		defer env.Awake.Add(-1)
		if crash, ok := errors.AsType[*api.CrashError](err); ok {
			env.LogCrash("worker crashed", call.request.Name, crash)
			result = wire.Failure(api.Unknown(crash))
		}
		c.endRun(run.Run, nil)
		c.sendResult(run, result)
	})
}

func (c *conversation) endRun(id uint64, cause error) {
	c.mu.Lock()
	cancel := c.running[id]
	delete(c.running, id)
	c.mu.Unlock()
	if cancel != nil {
		cancel(cause)
	}
}

func (c *conversation) sendResult(run, result *wire.Packet) {
	result.Run = run.Run
	if err := sendPacket(c.session, result); err != nil && !errors.Is(err, link.ErrEnded) {
		c.sendResult(run, &wire.Packet{Type: wire.Result, Err: wire.ErrorOf(api.Unknown(err))})
	}
}

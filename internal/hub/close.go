package hub

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// Once work is cancelled, Close waits this long for users' code that is still
// running: first for workers, then for subscribers.
const (
	workerGrace     = 250 * time.Millisecond
	subscriberGrace = time.Second
)

// Close ends the runtime. A later call waits for the first.
func (h *Hub) Close(ctx context.Context) error {
	h.building.Lock()
	first := !h.env.Closing()
	h.env.BeginClosing()
	h.building.Unlock()
	if !first {
		return h.awaitClosed(ctx)
	}
	defer close(h.closed)

	errs := []error{h.env.Awake.Wait(ctx)}
	h.env.BeginHalting()
	for _, part := range h.Parts() {
		part.Halt()
	}
	h.env.EndLifetime()
	for _, part := range h.Parts() {
		if err := part.Stop(); err != nil {
			errs = append(errs, fmt.Errorf("%s %q: %w", part.Kind, part.Name, err))
		}
	}
	h.awaitUsersCode()
	for _, part := range h.Parts() {
		part.Port.close()
	}
	h.owners.Stop()
	if h.ownsSystem {
		h.env.System.Shutdown()
	}
	if len(errs) == 1 {
		return errs[0]
	}
	return errors.Join(errs...)
}

func (h *Hub) awaitUsersCode() {
	workers, cancel := context.WithTimeout(context.Background(), workerGrace)
	defer cancel()
	if h.env.AwaitWorkers(workers) != nil {
		h.env.Log.Warn("work still running after close")
	}
	subscribers, cancel := context.WithTimeout(context.Background(), subscriberGrace)
	defer cancel()
	h.env.Events.Close(subscribers)
}

func (h *Hub) awaitClosed(ctx context.Context) error {
	select {
	case <-h.closed:
	case <-ctx.Done():
	}
	select {
	case <-h.closed:
		return nil
	default:
		return ctx.Err()
	}
}

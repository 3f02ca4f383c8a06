package registry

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
func (r *Registry) Close(ctx context.Context) error {
	r.building.Lock()
	first := !r.env.Closing()
	r.env.BeginClosing()
	r.building.Unlock()
	if !first {
		return r.awaitClosed(ctx)
	}
	defer close(r.closed)

	errs := []error{r.env.Awake.Wait(ctx)}
	r.env.BeginAborting()
	for _, component := range r.Components() {
		component.Abort()
	}
	if r.remoting != nil {
		r.remoting.Abort()
	}
	r.env.EndLifetime()
	for _, component := range r.Components() {
		if err := component.Stop(); err != nil {
			errs = append(errs, fmt.Errorf("%s %q: %w", component.Kind, component.Name, err))
		}
	}
	if err := r.drain(ctx); errs[0] == nil {
		errs[0] = err
	}
	r.awaitUsersCode()
	for _, component := range r.Components() {
		component.Address.close()
	}
	for _, address := range r.standIns {
		address.close()
	}
	if r.remoting != nil {
		r.remoting.Stop(ctx)
	}
	r.owners.Stop()
	if r.ownsSystem {
		r.env.System.Shutdown()
	}
	if len(errs) == 1 {
		return errs[0]
	}
	return errors.Join(errs...)
}

// drain waits for the callbacks of stopped components until ctx ends, and for subscriberGrace at least.
func (r *Registry) drain(ctx context.Context) error {
	grace, cancel := context.WithTimeout(context.Background(), subscriberGrace)
	defer cancel()
	for _, component := range r.Components() {
		if component.Drain != nil && component.Drain(grace) != nil && component.Drain(ctx) != nil {
			return ctx.Err()
		}
	}
	return nil
}

func (r *Registry) awaitUsersCode() {
	workers, cancel := context.WithTimeout(context.Background(), workerGrace)
	defer cancel()
	if r.env.AwaitWorkers(workers) != nil {
		r.env.Log.Warn("work still running after close")
	}
	subscribers, cancel := context.WithTimeout(context.Background(), subscriberGrace)
	defer cancel()
	r.env.Events.Close(subscribers)
}

func (r *Registry) awaitClosed(ctx context.Context) error {
	select {
	case <-r.closed:
	case <-ctx.Done():
	}
	select {
	case <-r.closed:
		return nil
	default:
		return ctx.Err()
	}
}

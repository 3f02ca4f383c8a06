package registry

import (
	"context"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

// Remoting is the part of a runtime that talks to other processes.
type Remoting interface {
	// Abort answers the calls to other processes.
	Abort()
	// Stop comes last of all, and ends their calls to this one. Until ctx ends, it waits for the replies to arrive.
	Stop(ctx context.Context)
}

// Remoting returns the runtime's, which start makes on first use. It accepts a nil registry.
func (r *Registry) Remoting(start func() (Remoting, error)) (Remoting, error) {
	if r == nil || r.env == nil {
		return nil, engine.Invalid("the runtime must come from Start")
	}
	r.building.Lock()
	defer r.building.Unlock()
	if r.env.Closing() {
		return nil, messages.ErrClosed
	}
	if r.remoting == nil {
		started, err := start()
		if err != nil {
			return nil, err
		}
		r.remoting = started
	}
	return r.remoting, nil
}

// StandIn returns an address for a component in another process. It does not take the name.
func (r *Registry) StandIn(name string, route Route) (*actor.PID, error) {
	if err := CheckName(name); err != nil {
		return nil, err
	}
	r.building.Lock()
	defer r.building.Unlock()
	if r.env.Closing() {
		return nil, messages.ErrClosed
	}
	address := r.newAddress(name, route)
	r.standIns = append(r.standIns, address)
	return address.pid, nil
}

package engine

import "github.com/asynkron/protoactor-go/actor"

// Future is the process behind an [actor.Future].
type Future interface {
	Result() (any, error)
	PipeTo(...*actor.PID)
}

// Callback returns an address whose mail goes to receive, on the sender's goroutine.
// Only this PID reaches it, and no copy does, so there is nothing to unregister.
func (e *Env) Callback(receive func(message any)) *actor.PID {
	pid := e.Register("keyactor/callback", callback(receive))
	e.Unregister(pid)
	return pid
}

type callback func(message any)

func (c callback) SendUserMessage(_ *actor.PID, message any) {
	if message != nil {
		c(actor.UnwrapEnvelopeMessage(message))
	}
}

func (c callback) SendSystemMessage(_ *actor.PID, message any) { c(message) }

func (callback) Stop(*actor.PID) {}

// TellSystem sends a system message from a worker. Under a synchronized
// dispatcher, any message may run its recipient on the sender's goroutine.
func (e *Env) TellSystem(pid *actor.PID, process actor.Process, message any) {
	e.Go(func() error { process.SendSystemMessage(pid, message); return nil }, func(error) {})
}

package engine

import "github.com/asynkron/protoactor-go/actor"

// withoutSpawnMetrics returns a view of the system that shares its registry and
// event stream. With a MetricsProvider in view, each spawn would register a
// callback that is never removed.
func withoutSpawnMetrics(system *actor.ActorSystem) *actor.ActorSystem {
	view, config := *system, *system.Config
	config.MetricsProvider = nil
	view.Config = &config
	return &view
}

var alwaysRestart = Shielded{actor.RestartingSupervisorStrategy()}

// Shielded is a strategy that restarts the child even if one of the host's
// subscribers panics. Proto.Actor tells them first, and would leave it suspended.
type Shielded struct{ Strategy actor.SupervisorStrategy }

// HandleFailure implements [actor.SupervisorStrategy].
func (s Shielded) HandleFailure(system *actor.ActorSystem, parent actor.Supervisor, child *actor.PID, failures *actor.RestartStatistics, reason, message any) {
	if Guard(func() error { s.Strategy.HandleFailure(system, parent, child, failures, reason, message); return nil }) != nil {
		parent.RestartChildren(child)
	}
}

// Spawn starts an actor whose failures go to the parent. It works from any
// goroutine. The parent does not list the child, so that the child outlives the
// parent's restarts; its owner must stop it. With a nil parent, the actor is
// restarted however often it fails.
func (e *Env) Spawn(parent *actor.PID, prefix string, props *actor.Props) *actor.PID {
	if parent == nil {
		parent = e.Root.Copy().WithGuardian(alwaysRestart).Self()
	}
	for {
		id := prefix + e.System.ProcessRegistry.NextId()
		// The one error is a name that the host has taken.
		if pid, err := actor.DefaultSpawner(e.unmetered, id, props, childOf{e.Root, parent}); err == nil {
			return pid
		}
	}
}

type childOf struct {
	actor.SpawnerContext
	parent *actor.PID
}

func (c childOf) Self() *actor.PID { return c.parent }

// Register gives an address to a process that needs no mailbox. The PID keeps
// pointing at the process after Unregister, so that late mail is not a dead
// letter, which Proto.Actor would log whole. To that end the process is sent one
// nil message, which it must ignore.
func (e *Env) Register(prefix string, process actor.Process) *actor.PID {
	for {
		if pid, ok := e.System.ProcessRegistry.Add(process, prefix+e.System.ProcessRegistry.NextId()); ok {
			e.Root.Send(pid, nil)
			return pid
		}
	}
}

// Unregister frees the address of a registered process.
func (e *Env) Unregister(pid *actor.PID) { e.System.ProcessRegistry.Remove(pid) }

// Tell sends a message, and reports false if no one has the address. It makes no dead letter.
func (e *Env) Tell(pid *actor.PID, message any) bool {
	process, ok := e.System.ProcessRegistry.Get(pid)
	if ok {
		process.SendUserMessage(pid, message)
	}
	return ok
}

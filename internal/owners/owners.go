// Package owners notices when an actor that holds a claim stops or crashes.
package owners

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/eventstream"

	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/messages"
)

const reasonStopped = "the owner actor stopped"

// Monitor watches the owners of one runtime's claims. A crash that ends in a
// restart is silent to watchers, so it also follows the supervisors' events.
type Monitor struct {
	env          *host.Env
	subscription *eventstream.Subscription

	mu      sync.Mutex
	watches map[string]map[*Watch]struct{} // by the local ID of the owner, and of each of its ancestors
}

// Start subscribes to the system's event stream.
func Start(env *host.Env) *Monitor {
	m := &Monitor{env: env, watches: map[string]map[*Watch]struct{}{}}
	m.subscription = env.System.EventStream.Subscribe(func(event any) {
		if failure, ok := event.(*actor.SupervisorEvent); ok {
			m.crashed(failure.Child, failure.Reason)
		}
	})
	return m
}

// Stop unsubscribes.
func (m *Monitor) Stop() { m.env.System.EventStream.Unsubscribe(m.subscription) }

// Middleware reports the crashes and restarts of an actor whose supervisor publishes none.
func (m *Monitor) Middleware(next actor.ReceiverFunc) actor.ReceiverFunc {
	return func(ctx actor.ReceiverContext, envelope *actor.MessageEnvelope) {
		returned := false
		defer func() {
			if returned {
				return
			}
			reason := recover()
			if reason == nil {
				m.crashed(ctx.Self(), "runtime.Goexit was called")
				return
			}
			m.crashed(ctx.Self(), reason)
			panic(reason)
		}()
		next(ctx, envelope)
		returned = true
		if _, restarting := envelope.Message.(*actor.Restarting); restarting {
			m.crashed(ctx.Self(), "the owner actor was restarted")
		}
	}
}

// crashed ends the actor's claims. Its descendants may yet settle theirs as they
// stop, and get the reason if they do not: a crash that they escalate is
// published under an ancestor's name only.
func (m *Monitor) crashed(failed *actor.PID, value any) {
	m.mu.Lock()
	watches := slices.Collect(maps.Keys(m.watches[failed.GetId()]))
	m.mu.Unlock()
	if len(watches) == 0 {
		return
	}
	reason := cmp.Or(fmt.Sprint(value), "the owner actor crashed")
	for _, w := range watches {
		if w.owner.Id == failed.Id {
			w.fire(reason)
		} else {
			w.ancestorsCrash.Store(&reason)
		}
	}
}

// lineage lists an actor's ID and those of its ancestors, with which it begins.
func lineage(id string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for end := len(id); end > 0 && yield(id[:end]); {
			end = strings.LastIndexByte(id[:end], '/')
		}
	}
}

// Watch is the watch on the owner of one claim. It has its own address, so that
// the end of an earlier actor of the same name cannot reach it.
type Watch struct {
	monitor      *Monitor
	self, owner  *actor.PID
	ownerProcess actor.Process
	onGone       func(reason string)
	stopped      atomic.Bool

	reason, ancestorsCrash atomic.Pointer[string]
}

// Watch calls onGone once, on any goroutine, when the owner stops or crashes.
func (m *Monitor) Watch(owner *actor.PID, onGone func(reason string)) (*Watch, error) {
	process, found := m.env.System.ProcessRegistry.Get(owner)
	if found && isFuture(process) {
		return nil, fmt.Errorf("%w: Owner is a future; it must be an actor", messages.ErrInvalid)
	}
	w := &Watch{monitor: m, owner: owner, ownerProcess: process, onGone: onGone}
	if !found {
		w.stopped.Store(true)
		w.reason.Store(new(reasonStopped))
		return w, nil
	}
	w.self = m.env.Register("keyactor/watch", (*watcher)(w))
	if _, local := process.(*actor.ActorProcess); local {
		m.mu.Lock()
		for id := range lineage(owner.Id) {
			if m.watches[id] == nil {
				m.watches[id] = map[*Watch]struct{}{}
			}
			m.watches[id][w] = struct{}{}
		}
		m.mu.Unlock()
	}
	process.SendSystemMessage(owner, &actor.Watch{Watcher: w.self})
	return w, nil
}

// isFuture spots the one kind of process that would take a Watch for its reply.
func isFuture(process actor.Process) bool {
	_, ok := process.(interface{ Result() (any, error) })
	return ok
}

// Reason returns why the owner is gone, or "" while it lives. It accepts a nil watch.
func (w *Watch) Reason() string {
	if w != nil {
		if reason := w.reason.Load(); reason != nil {
			return *reason
		}
	}
	return ""
}

// Stop ends the watch. It accepts a nil one.
func (w *Watch) Stop() {
	if w == nil || w.stopped.Swap(true) {
		return
	}
	m := w.monitor
	m.mu.Lock()
	for id := range lineage(w.owner.Id) {
		if delete(m.watches[id], w); len(m.watches[id]) == 0 {
			delete(m.watches, id)
		}
	}
	m.mu.Unlock()
	w.ownerProcess.SendSystemMessage(w.owner, &actor.Unwatch{Watcher: w.self})
	m.env.Unregister(w.self)
}

func (w *Watch) fire(reason string) {
	if w.reason.CompareAndSwap(nil, &reason) && !w.stopped.Load() {
		w.onGone(reason)
	}
}

// watcher is a Watch as an [actor.Process].
type watcher Watch

func (w *watcher) SendSystemMessage(_ *actor.PID, message any) {
	if _, ok := message.(*actor.Terminated); ok {
		(*Watch)(w).fire(*cmp.Or(w.ancestorsCrash.Load(), new(reasonStopped)))
	}
}

func (*watcher) SendUserMessage(*actor.PID, any) {}

func (*watcher) Stop(*actor.PID) {}

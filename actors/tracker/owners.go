package tracker

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/eventstream"

	"github.com/keyactor/keyactor/internal/engine"
)

// Owners watches the owners of one runtime's claims. A crash that ends in a
// restart is silent to watchers, so it also follows the supervisors' events.
//
// A grant is the Status that carries a claim's token. An actor that reads one
// does the work, so a request must not halt while its grant can still be read:
// whoever settles it would find that nothing had happened yet.
type Owners struct {
	env          *engine.Env
	subscription *eventstream.Subscription
	// A stash outlasts the claims whose grants it holds, so the open ones do not tell whose stash matters.
	everOwned actorSet
	// guarded has the actors with the middleware.
	guarded actorSet

	mu      sync.Mutex
	watches map[string]map[*ownerWatch]struct{} // by the local ID of the owner, and of each of its ancestors
	byToken map[string]*ownerWatch
}

// StartOwners subscribes to the system's event stream.
func StartOwners(env *engine.Env) *Owners {
	m := &Owners{
		env: env, everOwned: newActorSet(), guarded: newActorSet(),
		watches: map[string]map[*ownerWatch]struct{}{}, byToken: map[string]*ownerWatch{},
	}
	m.subscription = env.System.EventStream.Subscribe(func(event any) {
		if failure, ok := event.(*actor.SupervisorEvent); ok {
			if failure.Directive == actor.RestartDirective {
				// A panic here would reach the supervisor, and leave its child suspended.
				_ = engine.Guard(func() error { m.spendStashedGrants(failure.Child); return nil })
			}
			m.crashed(failure.Child, failure.Reason)
		}
	})
	return m
}

// Stop unsubscribes.
func (m *Owners) Stop() { m.env.System.EventStream.Unsubscribe(m.subscription) }

// spendStashedGrants is called before an actor restarts. The restart replays its stash, and an
// owner that reads a grant again would do the work again. The middleware sees to that by itself.
func (m *Owners) spendStashedGrants(owner *actor.PID) {
	process := m.localActor(owner)
	if process == nil || !m.everOwned.has(process) || m.guarded.has(process) {
		return
	}
	if stash := stashOf(process); stash != nil {
		for i, message := range stash.Values() {
			if grant := grantIn(message); grant != nil && grant.Owner.GetId() == owner.Id {
				stash.Set(i, refusal(grant, errReplayed))
			}
		}
	}
}

// crashed ends the actor's claims, once it cannot read their grants any more.
// Its descendants may yet settle theirs as they stop, and get the reason if they do
// not: a crash that they escalate is published under an ancestor's name only.
func (m *Owners) crashed(failed *actor.PID, value any) {
	watches := m.watchesUnder(failed)
	if len(watches) == 0 {
		return
	}
	reason := cmp.Or(fmt.Sprint(value), "the owner actor crashed")
	for _, w := range watches {
		if w.owner.Id == failed.Id {
			w.onCrash(reason)
		} else {
			w.ancestorsCrash.Store(&reason)
		}
	}
}

func (m *Owners) watchOf(token string) *ownerWatch {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.byToken[token]
}

// watchesUnder lists the watches on an actor and on its descendants.
func (m *Owners) watchesUnder(pid *actor.PID) []*ownerWatch {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Collect(maps.Keys(m.watches[pid.GetId()]))
}

func (m *Owners) add(w *ownerWatch) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.byToken[w.token] = w
	for id := range lineage(w.owner.Id) {
		if m.watches[id] == nil {
			m.watches[id] = map[*ownerWatch]struct{}{}
		}
		m.watches[id][w] = struct{}{}
	}
}

// remove reports whether the watch was still listed.
func (m *Owners) remove(w *ownerWatch) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.byToken[w.token] != w {
		return false
	}
	delete(m.byToken, w.token)
	for id := range lineage(w.owner.Id) {
		if delete(m.watches[id], w); len(m.watches[id]) == 0 {
			delete(m.watches, id)
		}
	}
	return true
}

// localActor returns nil unless the PID names a living actor of this system.
func (m *Owners) localActor(pid *actor.PID) *actor.ActorProcess {
	process, _ := m.env.System.ProcessRegistry.GetLocal(pid.GetId())
	local, _ := process.(*actor.ActorProcess)
	return local
}

// lineage lists an actor's ID and those of its ancestors, with which it begins.
func lineage(id string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for end := len(id); end > 0 && yield(id[:end]); {
			end = strings.LastIndexByte(id[:end], '/')
		}
	}
}

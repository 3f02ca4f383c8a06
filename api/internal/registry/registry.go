// Package registry is a runtime beneath its typed front door: the components that are
// registered in it, their stores, and the order in which they close. Package api
// defines its Runtime as a Registry, so that the packages beneath api reach this by
// a conversion, and users do not.
package registry

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"unicode"
	"unicode/utf8"

	"github.com/keyactor/keyactor/actors/tracker"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// Registry holds one runtime's components.
type Registry struct {
	env        *engine.Env
	owners     *tracker.Owners
	replies    *outboxes
	ownsSystem bool
	components atomic.Pointer[[]*Component]
	closed     chan struct{}

	// building is held while a component is built, so that Close misses none.
	building sync.Mutex
	links    map[store.Store]*storeclient.Link
	remoting Remoting
	standIns []*Address
}

// New returns a registry without components. If it owns the actor system, it shuts that down too.
func New(env *engine.Env, ownsSystem bool) *Registry {
	r := &Registry{
		env: env, owners: tracker.StartOwners(env), replies: newOutboxes(env), ownsSystem: ownsSystem,
		closed: make(chan struct{}), links: map[store.Store]*storeclient.Link{},
	}
	r.components.Store(new([]*Component))
	env.Events.Subscribe(func(halt messages.Event) { env.System.EventStream.Publish(halt) }, messages.KindHalted)
	return r
}

// Env returns what the components share.
func (r *Registry) Env() *engine.Env { return r.env }

// Owners returns the monitor of the actors that hold claims.
func (r *Registry) Owners() *tracker.Owners { return r.owners }

// Components lists the components in the order of their creation. Do not change it.
func (r *Registry) Components() []*Component { return *r.components.Load() }

// Add checks the name, and registers the component if build fills it in. An error
// says which component it is about. It accepts a nil registry.
func (r *Registry) Add(kind Kind, name string, build func(*Component) error) error {
	if err := r.add(&Component{Kind: kind, Name: name}, build); err != nil {
		return fmt.Errorf("%s %.80q: %w", kind, name, err)
	}
	return nil
}

// CheckName returns an error unless a component may have the name.
func CheckName(name string) error {
	if name == "" || len(name) > store.MaxNameSize || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("%w: a name must be 1 to %d bytes of UTF-8 without control characters", messages.ErrInvalid, store.MaxNameSize)
	}
	return nil
}

// Named returns nil if there is no such component.
func (r *Registry) Named(name string) *Component {
	for _, component := range r.Components() {
		if component.Name == name {
			return component
		}
	}
	return nil
}

func (r *Registry) add(component *Component, build func(*Component) error) error {
	if r == nil || r.env == nil {
		return fmt.Errorf("%w: the runtime must come from Start", messages.ErrInvalid)
	}
	if err := CheckName(component.Name); err != nil {
		return err
	}
	r.building.Lock()
	defer r.building.Unlock()
	if r.env.Closing() {
		return messages.ErrClosed
	}
	if other := r.Named(component.Name); other != nil {
		return fmt.Errorf("%w: the name is already used by a %s in this runtime", messages.ErrInvalid, other.Kind)
	}
	if err := build(component); err != nil {
		return err
	}
	r.components.Store(new(append(r.Components(), component)))
	return nil
}

// Package hub is a runtime beneath its typed front door: the parts that are
// registered in it, their stores, and the order in which they close. Package api
// defines its Runtime as a Hub, so that the packages beneath api reach this by
// a conversion, and users do not.
package hub

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/keyactor/keyactor/internal/durable"
	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/owners"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// Hub holds one runtime's parts.
type Hub struct {
	env        *host.Env
	owners     *owners.Monitor
	replies    *outboxes
	ownsSystem bool
	parts      atomic.Pointer[[]*Part]
	closed     chan struct{}

	// building is held while a part is built, so that Close misses none.
	building sync.Mutex
	links    map[store.Store]*durable.Link
}

// New returns a hub without parts. If it owns the actor system, it shuts that down too.
func New(env *host.Env, ownsSystem bool) *Hub {
	h := &Hub{
		env: env, owners: owners.Start(env), replies: newOutboxes(env), ownsSystem: ownsSystem,
		closed: make(chan struct{}), links: map[store.Store]*durable.Link{},
	}
	h.parts.Store(new([]*Part))
	env.Events.Subscribe(func(halt messages.Event) { env.System.EventStream.Publish(halt) }, messages.KindHalted)
	return h
}

// Env returns what the parts share.
func (h *Hub) Env() *host.Env { return h.env }

// Owners returns the monitor of the actors that hold claims.
func (h *Hub) Owners() *owners.Monitor { return h.owners }

// Parts lists the parts in the order of their creation. Do not change it.
func (h *Hub) Parts() []*Part { return *h.parts.Load() }

// Add checks the name, and registers the part if build fills it in. An error
// says which part it is about. It accepts a nil hub.
func (h *Hub) Add(kind Kind, name string, build func(*Part) error) error {
	if err := h.add(&Part{Kind: kind, Name: name}, build); err != nil {
		return fmt.Errorf("%s %.80q: %w", kind, name, err)
	}
	return nil
}

func (h *Hub) add(part *Part, build func(*Part) error) error {
	if h == nil || h.env == nil {
		return fmt.Errorf("%w: the runtime must come from Start", messages.ErrInvalid)
	}
	if name := part.Name; name == "" || len(name) > store.MaxNameSize || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("%w: a name must be 1 to %d bytes of UTF-8 without control characters", messages.ErrInvalid, store.MaxNameSize)
	}
	h.building.Lock()
	defer h.building.Unlock()
	if h.env.Closing() {
		return messages.ErrClosed
	}
	parts := h.Parts()
	if at := slices.IndexFunc(parts, func(other *Part) bool { return other.Name == part.Name }); at >= 0 {
		return fmt.Errorf("%w: the name is already used by a %s in this runtime", messages.ErrInvalid, parts[at].Kind)
	}
	if err := build(part); err != nil {
		return err
	}
	h.parts.Store(new(append(parts, part)))
	return nil
}

// Attach gives the part its table in the store. Only a function passed to Add calls it.
func (h *Hub) Attach(part *Part, s store.Store, lease time.Duration) error {
	value := reflect.ValueOf(s)
	if value.Kind() == reflect.Pointer && value.IsNil() {
		return fmt.Errorf("%w: Store is a nil %T", messages.ErrInvalid, s)
	}
	kind := store.KindEntry
	if part.Kind == Tracker {
		kind = store.KindRequest
	}
	part.Table = h.link(s, value.Comparable()).Table(part.Name, kind, lease)
	return nil
}

func (h *Hub) link(s store.Store, shareable bool) *durable.Link {
	if !shareable {
		return durable.Connect(h.env, s)
	}
	if h.links[s] == nil {
		h.links[s] = durable.Connect(h.env, s)
	}
	return h.links[s]
}

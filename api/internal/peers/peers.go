// Package peers is where a cache or a paginator meets its fleet. Package api knows
// their types and package remote the other processes, and api does not import remote.
package peers

import (
	"context"
	"time"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/registry"
)

// Fleet is implemented by what embeds a [Door], and users see no method.
type Fleet interface {
	admit(Component) (Member, error)
}

// Door lets a component into a fleet.
type Door func(Component) (Member, error)

func (d Door) admit(c Component) (Member, error) { return d(c) }

// Join makes the component a member.
func Join(fleet Fleet, c Component) (Member, error) { return fleet.admit(c) }

// Component is a cache, memo or paginator in one process. A key's place is the bytes that choose its owner.
type Component struct {
	Registry *registry.Registry
	Name     string
	Contract *format.Contract
	// Local handles a message in this process.
	Local registry.Route
	// PlaceOf returns the place of a message's key.
	PlaceOf func(message any) ([]byte, error)
	// Drop removes the entries of this process whose places match, or all if match is nil.
	Drop func(ctx context.Context, match func(place []byte) bool) error
}

// Member is a component within its fleet.
type Member interface {
	// Route takes a message to its key's owner, or to every member.
	Route(message any, sender registry.Sender) bool
	// Serves reports whether a read of the key may skip Route, and use this process's entries.
	Serves(place []byte) bool
	// Owner names the member that the key belongs to.
	Owner(place []byte) string
	// EmptyOthers has the other members drop their entries. The channel is closed once they have, or are lost.
	EmptyOthers() <-chan struct{}
	// Open lets the other members reach the component.
	Open(address *registry.Address)
}

// GetEntry asks for a value with its history. The reply is an [*Entry].
type GetEntry struct {
	Key    any
	MaxAge time.Duration
}

// Entry answers [GetEntry].
type Entry struct {
	Value   any
	History cache.History
	Err     error
}

// Failure is for [registry.ErrorIn].
func (e *Entry) Failure() error { return e.Err }

// GetMany asks for keys that have one owner. The reply is a [*Many].
type GetMany struct {
	Keys   []any
	MaxAge time.Duration
	// Load is nil for the cache's own LoadMany.
	Load func(ctx context.Context, missing []any) *Many
}

// Many has the keys that were found, and their values in the same order.
type Many struct {
	Keys, Values []any
	Err          error
}

// Failure is for [registry.ErrorIn].
func (m *Many) Failure() error { return m.Err }

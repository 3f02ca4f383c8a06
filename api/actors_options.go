package api

import (
	"cmp"
	"context"
	"time"

	"github.com/keyactor/keyactor/actors/custom"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/memsize"
	"github.com/keyactor/keyactor/store"
)

const (
	defaultMaxMailbox  = 100_000
	defaultMaxKeys     = 10_000_000
	defaultActorsLease = 5 * time.Second
	// By default, states may take one in this many bytes of the process's memory.
	actorsMemoryShare = 4
)

// ActorOptions configures [Actors]. The zero value works.
type ActorOptions[K comparable, S any] struct {
	// Init gives the state of a key that has none. It runs before each of the key's
	// turns until one succeeds, and its error is the turn's. Default: the zero S.
	Init func(context.Context, K) (S, error)
	// MaxIdle is how long a key keeps its state without a message. Then the state
	// is deleted, from the Store too. Default: for ever.
	MaxIdle time.Duration
	// OnExpire gets a state that MaxIdle is about to delete, in place of a turn. If
	// it fails, the state stays for another MaxIdle.
	//
	// Close does not call it.
	//
	// With a Store it runs in one process, and again if that dies before the state is removed.
	// Each process scans the stored keys for it, at most every half MaxIdle or minute. Without
	// OnExpire, the Store expires a state by the MaxIdle of its latest turn.
	OnExpire func(context.Context, K, S) error
	// Retention is how long AskOnce remembers an ID, even if the state is deleted
	// meanwhile. Default 24 hours.
	Retention time.Duration

	// MaxMailbox is how many messages a key holds, with the one that is running;
	// then more get ErrOverloaded. Default 100,000.
	MaxMailbox int
	// MaxKeys is how many keys may be in memory; then new ones get ErrOverloaded.
	// With a Store, only keys with messages are in memory. Default 10,000,000.
	MaxKeys int
	// MaxBytes is how much memory the states and remembered replies may hold; then
	// a turn that adds to them fails with ErrOverloaded. Messages for which no
	// goroutine waits may hold as much again. Default: a quarter of what the process may use.
	//
	// Messages and cloned states are measured without what lies behind their pointers.
	MaxBytes int64

	// Store keeps states across restarts and shares them between processes.
	// Default: memory only.
	Store store.Store
	// Lease is how long a dead process holds up the keys whose turns it was running.
	// Default 5 seconds.
	Lease time.Duration
	// Codec encodes states for the Store. Without one, it copies a state that holds
	// a map, slice, pointer or interface, so that a failed turn leaves no trace. Default CBOR.
	Codec Codec[S]
	// Clone copies a state in the Codec's place, where there is no Store. Use it for
	// a state that no codec takes. The copy must share nothing that a turn changes.
	Clone func(S) S
}

func (o *ActorOptions[K, S]) validate() error {
	return cmp.Or(
		notNegative("MaxIdle", o.MaxIdle), notNegative("Retention", o.Retention), checkLease(o.Lease),
		notNegative("MaxMailbox", o.MaxMailbox), notNegative("MaxKeys", o.MaxKeys), notNegative("MaxBytes", o.MaxBytes),
		require(o.OnExpire == nil || o.MaxIdle != 0, "OnExpire needs MaxIdle"),
		require(o.Clone == nil || o.Store == nil, "Clone is for actors without a Store; with one, the Codec copies the state"),
	)
}

// configureActors fills in the defaults, and connects the component to the store if there is one.
func configureActors[K comparable, S, M, R any](rt *Runtime, component *registry.Component, o *ActorOptions[K, S], config *custom.Config[K, S, M, R]) (err error) {
	config.Init, config.OnExpire, config.Unknown = o.Init, o.OnExpire, Unknown
	config.MaxIdle, config.Retention = orForever(o.MaxIdle), cmp.Or(o.Retention, defaultRetention)
	config.MaxMailbox, config.MaxKeys = cmp.Or(o.MaxMailbox, defaultMaxMailbox), cmp.Or(o.MaxKeys, defaultMaxKeys)
	if config.MaxBytes = o.MaxBytes; o.MaxBytes == 0 {
		config.MaxBytes = memsize.Available() / actorsMemoryShare
	}
	if o.Store == nil {
		config.Copy, config.States, err = o.copying()
		return err
	}
	states, err := format.Of(o.Codec)
	if err != nil {
		return err
	}
	if config.Keys, err = keysEncoding[K](); err != nil {
		return err
	}
	err = rt.registry().Attach(component, o.Store, cmp.Or(o.Lease, defaultActorsLease))
	config.Table, config.Codec, config.States = component.Table, states.Name, encodingOf(states, component.Table)
	return err
}

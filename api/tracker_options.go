package api

import (
	"cmp"
	"time"

	"github.com/keyactor/keyactor/internal/hub"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/store"
)

const (
	defaultRetention     = 24 * time.Hour
	defaultPruneInterval = time.Minute
	defaultTrackerLease  = 15 * time.Second
	defaultMaxRecords    = 1_000_000
)

// TrackerOptions configures a [Tracker]. The zero value works.
type TrackerOptions[V any] struct {
	// Retention is how long a request is remembered after it settles. Default 24 hours.
	Retention time.Duration
	// PruneInterval is how often expired records are removed from the Store. Default 1 minute.
	PruneInterval time.Duration
	// Lease is how soon the claims of a dead process halt. Default 15 seconds.
	Lease time.Duration
	// MaxRecords is how many requests a tracker without a Store holds; then new
	// IDs get ErrOverloaded. Default 1,000,000.
	MaxRecords int
	// Store keeps requests across restarts and shares them between processes.
	// Default: memory only.
	Store store.Store
	// Codec encodes values for the Store. Default CBOR.
	Codec Codec[V]
}

func (o *TrackerOptions[V]) validate() error {
	return cmp.Or(
		notNegative("Retention", o.Retention), notNegative("PruneInterval", o.PruneInterval),
		checkLease(o.Lease), notNegative("MaxRecords", o.MaxRecords),
	)
}

// spec fills in the defaults, and connects the part to the store if there is one.
func (o *TrackerOptions[V]) spec(rt *Runtime, part *hub.Part) (spec.Tracker[V], error) {
	config := spec.Tracker[V]{
		Name: part.Name, Retention: cmp.Or(o.Retention, defaultRetention), PruneInterval: cmp.Or(o.PruneInterval, defaultPruneInterval),
		MaxRecords: cmp.Or(o.MaxRecords, defaultMaxRecords), MaxWaiters: defaultMaxWaiters,
	}
	if err := o.validate(); err != nil || o.Store == nil {
		return config, err
	}
	values, err := formatOf(o.Codec)
	if err != nil {
		return config, err
	}
	err = rt.hub().Attach(part, o.Store, cmp.Or(o.Lease, defaultTrackerLease))
	config.Table, config.Codec, config.Encode, config.Decode = part.Table, values.name, values.Marshal, values.Unmarshal
	return config, err
}

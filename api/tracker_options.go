package api

import (
	"cmp"
	"time"

	"github.com/keyactor/keyactor/actors/tracker"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/store"
)

const (
	defaultRetention     = 24 * time.Hour
	defaultPruneInterval = time.Minute
	defaultTrackerLease  = 15 * time.Second
	defaultMaxRecords    = 1_000_000
	defaultResumeFor     = 23 * time.Hour
	maxStepVersionSize   = 256
)

// TrackerOptions configures a [Tracker]. The zero value works.
type TrackerOptions[V any] struct {
	// Retention is how long a request is remembered after it settles. Default 24 hours.
	// [Forever] is no limit.
	Retention time.Duration
	// PruneInterval is how often expired records are removed from the Store. Default 1 minute.
	PruneInterval time.Duration
	// Lease is how soon the claims of a dead process halt. Default 15 seconds.
	Lease time.Duration
	// MaxRecords is how many requests a tracker without a Store holds; then new
	// IDs get ErrOverloaded. Default 1,000,000.
	MaxRecords int
	// MaxBytes is how much memory the requests of a tracker without a Store may
	// hold; then new IDs get ErrOverloaded. A value is measured when it is handed
	// over, and nothing may write to it then. Default: half of what the process may
	// use, which is Go's memory limit, else the container's, else the machine's.
	//
	// Requests that are running finish, and can take a tracker past the limit. The default
	// leaves alone a program that fits in memory: it refuses nothing while the whole heap
	// is below it, and follows no value's pointers while the heap is below a quarter of
	// it.
	MaxBytes int64
	// Store keeps requests across restarts and shares them between processes.
	// Default: memory only.
	Store store.Store
	// Codec encodes values for the Store. Default CBOR.
	Codec Codec[V]

	// Resumable promises that all of the effects of Do's work are in steps. An
	// interrupted request then goes on from its finished steps, when it is retried
	// or reconciled. See [Step].
	//
	// It needs a Store that is a [store.Holder], or none. Without a Store, steps survive a
	// panic but not the process.
	Resumable bool
	// ResumeFor is the age from which a request waits for a person instead, since
	// providers forget their idempotency keys. Default 23 hours.
	// The time starts again once a person has settled the last step in doubt.
	ResumeFor time.Duration
	// StepVersion is stored with each request, in at most 256 bytes, and only
	// requests with the same one resume. Change it when you rename a step.
	StepVersion string
}

func (o *TrackerOptions[V]) validate() error {
	_, holds := o.Store.(store.Holder)
	return cmp.Or(
		notNegative("ResumeFor", o.ResumeFor),
		require(len(o.StepVersion) <= maxStepVersionSize, "StepVersion has %d bytes; the limit is %d", len(o.StepVersion), maxStepVersionSize),
		require(!o.Resumable || o.Store == nil || holds, "Resumable needs a Store that is a store.Holder, and %T is not", o.Store),
		notNegative("Retention", o.Retention), notNegative("PruneInterval", o.PruneInterval),
		checkLease(o.Lease), notNegative("MaxRecords", o.MaxRecords), notNegative("MaxBytes", o.MaxBytes),
	)
}

// config fills in the defaults, and connects the component to the store if there is one.
func (o *TrackerOptions[V]) config(rt *Runtime, component *registry.Component) (tracker.Config[V], error) {
	config := tracker.Config[V]{
		Name: component.Name, Retention: cmp.Or(o.Retention, defaultRetention), PruneInterval: cmp.Or(o.PruneInterval, defaultPruneInterval),
		MaxRecords: cmp.Or(o.MaxRecords, defaultMaxRecords), MaxBytes: o.MaxBytes, MaxWaiters: defaultMaxWaiters,
		Resumable: o.Resumable, ResumeFor: cmp.Or(o.ResumeFor, defaultResumeFor), StepVersion: o.StepVersion,
	}
	if err := o.validate(); err != nil || o.Store == nil {
		return config, err
	}
	values, err := format.Of(o.Codec)
	if err != nil {
		return config, err
	}
	err = rt.registry().Attach(component, o.Store, cmp.Or(o.Lease, defaultTrackerLease))
	config.Table, config.Codec, config.Encode, config.Decode = component.Table, values.Name, values.EncodeResult, values.DecodeResult
	return config, err
}

package actors

import (
	"context"
	"fmt"
	"iter"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/owners"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/supervisor"
)

const (
	maxIDSize          = 1024
	maxFingerprintSize = 4096
)

// ledger keeps a tracker's records. A nil record stands for an absent one.
type ledger[V any] interface {
	// blocks reports whether the other methods must be called on a worker.
	blocks() bool
	get(id string) (*spec.Request[V], error)
	// claim returns the record that stands afterwards, which has the proposal's token if it won.
	claim(proposal *spec.Request[V]) (*spec.Request[V], error)
	// settle applies s and returns the record that stands afterwards, also on a conflict.
	settle(s *settlement[V]) (*spec.Request[V], error)
	// letGo says that this process no longer holds the claim.
	letGo(token string)

	halted(ctx context.Context) iter.Seq2[*spec.Request[V], error]
	prune(ctx context.Context) (int, error)
	// count returns the number of records in memory, and of halted ones anywhere.
	count() (records, halted int64)
}

// Tracker is the keys of one tracker: their ledger, and their actors.
type Tracker[V any] struct {
	env    *host.Env
	config spec.Tracker[V]
	owners *owners.Monitor
	keys   *supervisor.Supervisor[string]
	ledger ledger[V]
	// memory is the ledger, if that is in memory.
	memory     *memoryLedger[V]
	storeLabel string

	counters spec.TrackerCounters
	// lost counts the outcomes that the store would not take before the runtime closed.
	lost atomic.Int64
}

// NewTracker starts a tracker's actors.
func NewTracker[V any](env *host.Env, monitor *owners.Monitor, config spec.Tracker[V]) *Tracker[V] {
	t := &Tracker[V]{env: env, config: config, owners: monitor, storeLabel: "memory"}
	t.keys = supervisor.Start(env, config.Name, t.newKey)
	if config.Table == nil {
		t.memory = newMemoryLedger(t)
		t.ledger = t.memory
	} else {
		stored := &storeLedger[V]{tracker: t, table: config.Table}
		t.ledger, t.storeLabel = stored, config.Table.Label()
		stored.start()
	}
	env.Repeat(config.Name, config.PruneInterval, t.prune)
	return t
}

// Do runs work unless the request has run before, and returns its outcome. With
// a deliver function, this and the next three do not block, and the answer goes there.
func (t *Tracker[V]) Do(ctx context.Context, id, fingerprint string, work func(context.Context) (V, error), deliver func(spec.Request[V], error) bool) (spec.Request[V], error) {
	return t.admit(&admission[V]{ctx: ctx, id: id, fingerprint: fingerprint, work: work}, deliver)
}

// Track claims the request or tells where it stands. The claim halts when ctx
// ends or the owner goes.
func (t *Tracker[V]) Track(ctx context.Context, id, fingerprint string, owner *actor.PID, deliver func(spec.Request[V], error) bool) (spec.Request[V], error) {
	return t.admit(&admission[V]{ctx: ctx, id: id, fingerprint: fingerprint, owner: owner}, deliver)
}

// Lookup tells where the request stands.
func (t *Tracker[V]) Lookup(ctx context.Context, id string, deliver func(spec.Request[V], error) bool) (spec.Request[V], error) {
	return t.admit(&admission[V]{ctx: ctx, id: id, lookOnly: true}, deliver)
}

// Wait tells where the request stands once it is no longer processing.
func (t *Tracker[V]) Wait(ctx context.Context, id string) (spec.Request[V], error) {
	a := &admission[V]{ctx: ctx, id: id, lookOnly: true, patient: true, reported: true}
	a.caller = t.env.Waits.Caller(ctx)
	return t.admit(a, nil)
}

// Settle changes a request's state. A claim's holder is heard even if its
// context has ended or the runtime is waiting to close: it knows the truth.
func (t *Tracker[V]) Settle(ctx context.Context, change spec.Settlement[V], deliver func(spec.Request[V], error) bool) (spec.Request[V], error) {
	s := t.newSettlement(change)
	s.listen(deliver)
	err := checkRequest(change.ID, "")
	if change.Token != "" {
		ctx = context.WithoutCancel(ctx)
	} else if err == nil {
		err = t.env.Admit(ctx)
	}
	if err != nil {
		s.refuse(err)
	} else {
		t.send(change.ID, s)
	}
	if deliver != nil {
		return spec.Request[V]{}, nil
	}
	s.wait(ctx)
	return s.result, s.err
}

func (t *Tracker[V]) admit(a *admission[V], deliver func(spec.Request[V], error) bool) (spec.Request[V], error) {
	a.listen(deliver)
	if err := t.prepare(a); err != nil {
		a.refuse(err)
	} else if done := t.memory.completed(a.id); done != nil {
		t.reply(a, done, nil)
	} else {
		t.send(a.id, a)
	}
	if deliver != nil {
		return spec.Request[V]{}, nil
	}
	if !a.wait(a.ctx) {
		t.keys.Send(a.id, (*departure[V])(a))
	}
	return a.result, a.err
}

func (t *Tracker[V]) prepare(a *admission[V]) (err error) {
	if err = checkRequest(a.id, a.fingerprint); err != nil {
		return err
	}
	if err = t.env.Admit(a.ctx); err != nil {
		return err
	}
	if err = a.ctx.Err(); err != nil || a.lookOnly {
		return err
	}
	if a.deliver == nil && t.memory.full() && t.keys.Overdue() {
		// Expired records must not stand in a new one's way.
		if err = t.keys.DeliverDue(a.ctx); err != nil {
			return err
		}
	}
	a.token, a.caller = t.env.NewToken(), t.env.Waits.Caller(a.ctx)
	if a.owner != nil {
		// The watch begins before the owner's send returns, so no crash can slip past it.
		a.watch, err = t.owners.Watch(a.owner, func(reason string) { t.halt(a.id, a.token, reason) })
	}
	return err
}

func checkRequest(id, fingerprint string) error {
	if id == "" || len(id) > maxIDSize {
		return fmt.Errorf("%w: the ID has %d bytes; it must have 1 to %d", messages.ErrInvalid, len(id), maxIDSize)
	}
	if len(fingerprint) > maxFingerprintSize {
		return fmt.Errorf("%w: the fingerprint has %d bytes; the limit is %d, so use a hash", messages.ErrInvalid, len(fingerprint), maxFingerprintSize)
	}
	return nil
}

func (t *Tracker[V]) send(id string, r request) {
	if !t.keys.Send(id, r) {
		r.refuse(messages.ErrClosed)
	}
}

func (t *Tracker[V]) halt(id, token, reason string) { t.send(id, t.newHalt(id, token, reason, nil)) }

// Halted lists the halted requests.
func (t *Tracker[V]) Halted(ctx context.Context) iter.Seq2[spec.Request[V], error] {
	return func(yield func(spec.Request[V], error) bool) {
		if err := t.env.Admit(ctx); err != nil {
			yield(spec.Request[V]{}, err)
			return
		}
		for record, err := range t.ledger.halted(ctx) {
			if !yield(t.view("", record), err) || err != nil {
				return
			}
		}
	}
}

// Counters returns the totals and gauges, with the three that are computed on demand.
func (t *Tracker[V]) Counters() (counters *spec.TrackerCounters, records, halted, awake int64) {
	records, halted = t.ledger.count()
	return &t.counters, records, halted, t.keys.Awake()
}

// Flights lists the claims that this process holds.
func (t *Tracker[V]) Flights() []spec.Flight { return takeCensus(t.keys) }

// Halt cancels running work and halts unfinished claims.
func (t *Tracker[V]) Halt() { t.keys.Halt() }

// Stop follows Halt. It stops the actors.
func (t *Tracker[V]) Stop() error {
	t.keys.Stop()
	if lost := t.lost.Load(); lost > 0 {
		return fmt.Errorf("%w: %d outcomes were not written; those requests halt when their leases end", messages.ErrStore, lost)
	}
	return nil
}

func (t *Tracker[V]) prune() time.Duration {
	bus, name, began := t.env.Events, t.config.Name, time.Now()
	bus.Publish(&messages.PruneStarted{Tracker: name, Store: t.storeLabel})
	if count, err := t.ledger.prune(t.env.Lifetime); err != nil {
		bus.Publish(&messages.PruneFailed{Tracker: name, Store: t.storeLabel, Duration: time.Since(began), Count: count, Err: err})
	} else {
		bus.Publish(&messages.PruneFinished{Tracker: name, Store: t.storeLabel, Duration: time.Since(began), Count: count})
	}
	return t.config.PruneInterval
}

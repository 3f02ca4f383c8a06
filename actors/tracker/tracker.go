package tracker

import (
	"context"
	"fmt"
	"iter"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/actors/internal/running"
	"github.com/keyactor/keyactor/actors/internal/waiting"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/request/mark"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/supervisor"
)

const (
	maxIDSize          = request.MaxIDSize
	maxFingerprintSize = 4096
)

// ledger keeps a tracker's records. A nil record stands for an absent one.
type ledger[V any] interface {
	// blocks reports whether the other methods must be called on a worker.
	blocks() bool
	get(id string) (*Request[V], error)
	// claim returns the record that stands afterwards, which has the proposal's token if it won.
	claim(proposal *Request[V]) (*Request[V], error)
	// takeOver is claim, for a request that is halted with the given token.
	takeOver(proposal *Request[V], haltedToken string) (*Request[V], error)
	// settle applies s and returns the record that stands afterwards, also on a conflict.
	settle(s *settlement[V]) (*Request[V], error)
	// letGo says that this process no longer holds the claim.
	letGo(token string)

	halted(ctx context.Context) iter.Seq2[*Request[V], error]
	prune(ctx context.Context) (int, error)
	// count returns the number of records in memory, and of halted ones anywhere.
	count() (records, halted int64)
}

// Tracker is the keys of one tracker: their ledger, and their actors.
type Tracker[V any] struct {
	env    *engine.Env
	config Config[V]
	owners *Owners
	keys   *supervisor.Supervisor[string]
	ledger ledger[V]
	// Either memory or stored is the ledger.
	memory     *memoryLedger[V]
	stored     *storeLedger[V]
	storeLabel string

	counters  Counters
	foresight foresight
	// haltChanges rises after the halted requests may have changed, here or elsewhere.
	haltChanges atomic.Int64
	// lost counts the outcomes that the store would not take before the runtime closed.
	lost atomic.Int64
}

// New starts a tracker's actors.
func New[V any](env *engine.Env, monitor *Owners, config Config[V]) *Tracker[V] {
	t := &Tracker[V]{env: env, config: config, owners: monitor, storeLabel: "memory"}
	t.keys = supervisor.Start(env, config.Name, t.newKey)
	if config.Table == nil {
		t.memory = newMemoryLedger(t)
		t.ledger = t.memory
	} else {
		t.stored = &storeLedger[V]{tracker: t, table: config.Table}
		t.ledger, t.storeLabel = t.stored, config.Table.Label()
		t.stored.start()
	}
	env.Repeat(config.Name, config.PruneInterval, t.prune)
	return t
}

// Do runs work unless the request has run before, and returns its outcome. With
// a deliver function, this and the next three do not block, and the answer goes there.
func (t *Tracker[V]) Do(ctx context.Context, id, fingerprint string, work func(context.Context) (V, error), deliver func(Request[V], error) bool) (Request[V], error) {
	return t.admit(&admission[V]{ctx: ctx, id: id, fingerprint: fingerprint, work: work, runsSteps: t.config.Resumable}, deliver)
}

// Track claims the request or tells where it stands. The claim halts when ctx
// ends or the owner goes.
func (t *Tracker[V]) Track(ctx context.Context, id, fingerprint string, owner *actor.PID, deliver func(Request[V], error) bool) (Request[V], error) {
	a := &admission[V]{ctx: ctx, id: id, fingerprint: fingerprint, owner: owner}
	a.holder, _ = ctx.Value(holderKey{}).(*Holder)
	a.runsSteps = a.holder != nil && t.config.Resumable
	return t.admit(a, deliver)
}

// Lookup tells where the request stands.
func (t *Tracker[V]) Lookup(ctx context.Context, id string, deliver func(Request[V], error) bool) (Request[V], error) {
	return t.admit(&admission[V]{ctx: ctx, id: id, lookOnly: true}, deliver)
}

// Wait tells where the request stands once it is no longer processing.
func (t *Tracker[V]) Wait(ctx context.Context, id string) (Request[V], error) {
	a := &admission[V]{ctx: ctx, id: id, lookOnly: true, patient: true, reported: true}
	a.Caller = t.env.Waits.Caller(ctx)
	return t.admit(a, nil)
}

// Settle changes a request's state. A claim's holder is heard even if its
// context has ended or the runtime is waiting to close: it knows the truth.
func (t *Tracker[V]) Settle(ctx context.Context, change Settlement[V], deliver func(Request[V], error) bool) (Request[V], error) {
	s := t.newSettlement(change)
	s.Listen(deliver)
	err := checkRequest(change.ID, "")
	if change.Token != "" {
		ctx = context.WithoutCancel(ctx)
	} else if err == nil {
		err = t.env.AdmitRequest(ctx)
	}
	if err != nil {
		s.Refuse(err)
	} else {
		t.send(change.ID, s)
	}
	if deliver != nil {
		return Request[V]{}, nil
	}
	s.Wait(ctx)
	return s.Result, s.Err
}

func (t *Tracker[V]) admit(a *admission[V], deliver func(Request[V], error) bool) (Request[V], error) {
	a.Listen(deliver)
	if err := t.prepare(a); err != nil {
		a.Refuse(err)
	} else if done := t.memory.completed(a.id); done != nil && a.reconciler == nil {
		t.reply(a, done, nil)
	} else {
		t.send(a.id, a)
	}
	if deliver != nil {
		t.leaveWithContext(a)
		return Request[V]{}, nil
	}
	if !a.Wait(a.ctx) {
		t.keys.Send(a.id, (*departure[V])(a))
		if a.transact != nil || a.work != nil && a.Caller != nil {
			// The request may yet complete, so an outer one that passes this on has not failed.
			a.Err = mark.Unknown(a.Err)
		}
	}
	return a.Result, a.Err
}

func (t *Tracker[V]) prepare(a *admission[V]) (err error) {
	if err = checkRequest(a.id, a.fingerprint); err != nil {
		return err
	}
	if err = t.env.AdmitRequest(a.ctx); err != nil {
		return err
	}
	if err = a.ctx.Err(); err != nil || a.lookOnly {
		return err
	}
	if a.Blocks() && t.memory.full() && t.keys.Overdue() {
		// Expired records must not stand in a new one's way.
		if err = t.keys.DeliverDue(a.ctx); err != nil {
			return err
		}
	}
	if a.reconciler == nil {
		if a.details, err = t.detailsFor(a.ctx, a.id); err != nil {
			return err
		}
	}
	a.token, a.Caller = t.env.NewToken(), t.env.Waits.Caller(a.ctx)
	if a.owner != nil && !a.ownerIsRemote {
		// The watch begins before the owner's send returns, so no crash can slip past it.
		a.watch, err = t.watchOwner(a)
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

func (t *Tracker[V]) send(id string, r waiting.Request) {
	if !t.keys.Send(id, r) {
		r.Refuse(messages.ErrClosed)
	}
}

func (t *Tracker[V]) halt(id, token, reason string) { t.send(id, t.newHalt(id, token, reason, nil)) }

// Halted lists the halted requests.
func (t *Tracker[V]) Halted(ctx context.Context) iter.Seq2[Request[V], error] {
	return func(yield func(Request[V], error) bool) {
		if err := t.env.AdmitRequest(ctx); err != nil {
			yield(Request[V]{}, err)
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
func (t *Tracker[V]) Counters() (counters *Counters, records, halted, awake int64) {
	records, halted = t.ledger.count()
	return &t.counters, records, halted, t.keys.Awake()
}

// Flights lists the claims that this process holds.
func (t *Tracker[V]) Flights() []engine.Flight { return running.TakeCensus(t.keys) }

// Abort cancels running work and halts unfinished claims.
func (t *Tracker[V]) Abort() { t.keys.Abort() }

// Stop follows Abort. It stops the actors.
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

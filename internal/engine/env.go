package engine

import (
	"context"
	"math"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.uber.org/zap"

	"github.com/keyactor/keyactor/internal/engine/events"
	"github.com/keyactor/keyactor/internal/engine/gauge"
	"github.com/keyactor/keyactor/internal/engine/waits"
	"github.com/keyactor/keyactor/messages"
)

// Never is a time on the runtime's clock that does not come.
const Never = math.MaxInt64

// Env is the shared part of a runtime.
type Env struct {
	System *actor.ActorSystem
	// Root is free of the middleware that a host may put on System.Root.
	Root   *actor.RootContext
	Log    *zap.Logger
	Node   string
	Events *events.Bus
	Waits  *waits.Graph
	// StoreTimeout bounds a store call on one record.
	StoreTimeout time.Duration
	// Lifetime ends when running work is cancelled.
	Lifetime context.Context
	// Awake counts key actors that are awake.
	Awake *gauge.Gauge

	epoch    time.Time
	closing  atomic.Bool
	aborting atomic.Bool
	// openClaims counts the claims whose work runs in the caller's own code.
	openClaims  atomic.Int64
	tracers     atomic.Pointer[[]*Tracer]
	rehearsal   atomic.Pointer[Rehearsal]
	endLifetime context.CancelFunc
	workers     *gauge.Gauge
	idle        *idleWorkers
	unmetered   *actor.ActorSystem
	tokens      *tokens
}

// New returns the Env for a runtime in the system, or in a private one if that is nil.
func New(system *actor.ActorSystem, log *zap.Logger, node string, storeTimeout time.Duration) *Env {
	log = rateLimited(log)
	if system == nil {
		system = actor.NewActorSystem(actor.WithLoggerFactory(protoLogger(log)))
	}
	env := &Env{
		System:       system,
		Root:         actor.NewRootContext(system, nil),
		Log:          log,
		Node:         node,
		Waits:        &waits.Graph{},
		StoreTimeout: storeTimeout,
		Awake:        &gauge.Gauge{},
		epoch:        time.Now(),
		workers:      &gauge.Gauge{},
		idle:         newIdleWorkers(),
		unmetered:    withoutSpawnMetrics(system),
		tokens:       newTokens(),
	}
	env.Lifetime, env.endLifetime = context.WithCancel(context.Background())
	env.Events = &events.Bus{OnCrash: func(crash *messages.CrashError) { env.LogCrash("subscriber crashed", "", crash) }}
	return env
}

// Now reads the monotonic clock, in nanoseconds since the runtime started.
func (e *Env) Now() int64 { return int64(time.Since(e.epoch)) }

// Time converts a reading of Now; Never becomes the zero time.
func (e *Env) Time(at int64) time.Time {
	if at == Never {
		return time.Time{}
	}
	return e.epoch.Add(time.Duration(at))
}

// After returns the time that lies d after at, or Never if that overflows.
func After(at int64, d time.Duration) int64 {
	if d == Never || (at > 0 && int64(d) > Never-at) {
		return Never
	}
	return at + int64(d)
}

// EndLifetime cancels Lifetime, and so stops the runtime's background loops.
func (e *Env) EndLifetime() {
	e.endLifetime()
	e.idle.dismiss()
}

package filter

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.uber.org/zap"

	"github.com/keyactor/keyactor/internal/gauge"
	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/mailbox"
	"github.com/keyactor/keyactor/internal/resident"
)

const (
	// A strategy that crashes more often than this gives way to the default.
	maxCrashes  = 5
	crashWindow = 10 * time.Second
	// maxBacklog is how many new records may await the actor before workers wait.
	maxBacklog = 8
)

// records is the cache, as its filter actor sees it.
type records interface {
	// Residents lists the published records.
	Residents() iter.Seq2[*Entry, resident.Facts]
	// Evict drops a record unless it has been replaced or dropped already.
	Evict(record resident.Record, wasAdmitted bool)
}

// Actor is the filter actor of one cache. Package api starts and drives it.
type Actor struct {
	env      *host.Env
	name     string
	strategy Strategy
	pid      *actor.PID
	mailbox  mailbox.Mailbox
	backlog  gauge.Gauge
	reads    readQueue

	room    room
	current any
	crashes actor.RestartStatistics
}

type (
	added struct {
		entry *Entry
		facts resident.Facts
	}
	removed   *Entry
	readsWait struct{}
	flush     chan struct{}
)

// Start spawns a filter actor. Only this module can call it.
func Start(env *host.Env, name string, strategy Strategy, capacity Capacity, minBytes int64, cache records) (*Actor, error) {
	var policy Policy
	if err := host.Guard(func() error { policy = strategy(capacity); return nil }); err != nil {
		return nil, err
	}
	if policy == nil {
		return nil, errors.New("it returned no policy")
	}
	a := &Actor{env: env, name: name, strategy: strategy}
	a.room = room{cache: cache, capacity: capacity, minBytes: minBytes, policy: policy}
	a.backlog.Low = maxBacklog - 1
	_, polls := policy.(pollingPolicy)
	a.reads.wanted = !polls
	a.mailbox.Detached = !isBuiltIn(policy)
	a.pid = env.Spawn(nil, "keyactor/"+name+"/filter", actor.PropsFromFunc(a.receive,
		actor.WithMailbox(func() actor.Mailbox { return &a.mailbox })))
	return a, nil
}

func isBuiltIn(policy Policy) bool {
	switch policy.(type) {
	case *lru, pollingPolicy, sheddingPolicy:
		return true
	}
	return false
}

// Await holds a worker back while the actor is behind, so that a flood of new
// keys cannot outrun it.
func (a *Actor) Await(ctx context.Context) { _ = a.backlog.Wait(ctx) }

// Added reports a published record. A replacement has its predecessor's entry.
func (a *Actor) Added(entry *Entry, facts resident.Facts) {
	a.backlog.Add(1)
	a.mailbox.Post(&added{entry, facts})
}

// Removed reports a record that its key dropped.
func (a *Actor) Removed(entry *Entry) { a.mailbox.Post(removed(entry)) }

// Read notes a hit, for the next batch.
func (a *Actor) Read(entry *Entry, marks *resident.Marks) {
	if a.reads.wanted && marks.Queue() && a.reads.push(entry, marks) {
		a.mailbox.Post(readsWait{})
	}
}

// Flush returns once the actor has dealt with all that it was told.
func (a *Actor) Flush(ctx context.Context) error {
	done := make(flush)
	a.mailbox.Post(done)
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-a.env.Lifetime.Done():
		return a.env.Admit(ctx)
	}
}

// Stop stops the actor.
func (a *Actor) Stop() { _ = a.env.Root.StopFuture(a.pid).Wait() }

func (a *Actor) receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		a.onStarted()
	case *actor.Restarting, *actor.Stopping, *actor.Stopped:
	default:
		a.current = message
		a.handle(message)
		a.finishMessage()
	}
}

func (a *Actor) handle(message any) {
	a.reads.drain(a.room.read)
	switch message := message.(type) {
	case *added:
		a.room.add(message.entry, message.facts)
	case removed:
		a.room.remove(message)
	case readsWait, flush:
	default:
		panic(fmt.Sprintf("unexpected message %T", message))
	}
}

func (a *Actor) finishMessage() {
	switch message := a.current.(type) {
	case *added:
		a.backlog.Add(-1)
	case flush:
		close(message)
	}
	a.current = nil
}

// onStarted rebuilds the policy after a crash. The failed message needs no
// second try, because the records already show what it reported.
func (a *Actor) onStarted() {
	crash := a.mailbox.TakeCrash()
	if crash == nil {
		return
	}
	a.env.LogCrash("filter actor restarted", a.name, crash)
	if a.crashes.NumberOfFailures(crashWindow) == 0 {
		a.crashes.Reset()
	}
	if a.crashes.Fail(); a.crashes.NumberOfFailures(crashWindow) > maxCrashes {
		a.env.Log.Error("strategy given up for the default", zap.String("name", a.name))
		a.strategy = Adaptive()
	}
	a.room.rebuild(a.strategy(a.room.capacity))
	a.finishMessage()
}

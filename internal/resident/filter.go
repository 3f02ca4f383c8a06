package resident

import (
	"context"
	"iter"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/gauge"
	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/mailbox"
)

// maxBacklog is how many new records may await the filter actor before workers wait.
const maxBacklog = 8

// Records is a cache, as its filter actor sees it.
type Records[E any] interface {
	// Residents lists the published records.
	Residents() iter.Seq2[*E, Facts]
	// Evict drops a record unless it has been replaced or dropped already.
	Evict(record Record, wasAdmitted bool)
}

// The messages of a filter actor.
type (
	// Added reports a published record. A replacement has its predecessor's entry.
	Added[E any] struct {
		Entry *E
		Facts Facts
	}
	// Removed reports a record that its key dropped.
	Removed[E any] struct{ Entry *E }
	// ReadsWait reports a full batch of reads.
	ReadsWait struct{}
	// Flush is closed once all earlier messages are dealt with.
	Flush chan struct{}
)

// Filter is a filter actor, as its cache sees it. Its fields are the actor's side.
type Filter[E any] struct {
	Reads   Reads[E]
	Mailbox mailbox.Mailbox

	env     *host.Env
	pid     *actor.PID
	backlog gauge.Gauge
	// turnstile lets one worker at a time watch the backlog. Otherwise each fall
	// would wake all of them, to let a few through.
	turnstile chan struct{}
}

// Spawn starts the actor behind f.
func (f *Filter[E]) Spawn(env *host.Env, name string, receive actor.ReceiveFunc) {
	f.env, f.backlog.Low, f.turnstile = env, maxBacklog-1, make(chan struct{}, 1)
	f.pid = env.Spawn(nil, "keyactor/"+name+"/filter",
		actor.PropsFromFunc(receive, actor.WithMailbox(func() actor.Mailbox { return &f.Mailbox })))
}

// Await holds a worker back while the actor is behind, so that a flood of new
// keys cannot outrun it.
func (f *Filter[E]) Await(ctx context.Context) {
	if f.backlog.Count() < maxBacklog {
		return
	}
	select {
	case f.turnstile <- struct{}{}:
		_ = f.backlog.Wait(ctx)
		<-f.turnstile
	case <-ctx.Done():
	}
}

// Added sends [Added].
func (f *Filter[E]) Added(entry *E, facts Facts) {
	f.backlog.Add(1)
	f.Mailbox.Post(&Added[E]{entry, facts})
}

// Removed sends [Removed].
func (f *Filter[E]) Removed(entry *E) { f.Mailbox.Post(Removed[E]{entry}) }

// Read notes a hit, for the next batch.
func (f *Filter[E]) Read(entry *E, marks *Marks) {
	if f.Reads.Wanted {
		f.queueRead(entry, marks)
	}
}

func (f *Filter[E]) queueRead(entry *E, marks *Marks) {
	if marks.Queue() && f.Reads.push(entry, marks) {
		f.Mailbox.Post(ReadsWait{})
	}
}

// Flush returns once the actor has dealt with all that it was told.
func (f *Filter[E]) Flush(ctx context.Context) error {
	done := make(Flush)
	f.Mailbox.Post(done)
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-f.env.Lifetime.Done():
		return f.env.Admit(ctx)
	}
}

// Finish releases those who wait for a message. The actor calls it once for each.
func (f *Filter[E]) Finish(message any) {
	switch message := message.(type) {
	case *Added[E]:
		f.backlog.Add(-1)
	case Flush:
		close(message)
	}
}

// Stop stops the actor.
func (f *Filter[E]) Stop() { _ = f.env.Root.StopFuture(f.pid).Wait() }

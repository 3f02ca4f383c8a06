package filter

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/engine/gauge"
	"github.com/keyactor/keyactor/internal/hitcount"
	"github.com/keyactor/keyactor/internal/mailbox"
)

// maxBacklog is how many new records may await the filter actor before workers wait.
const maxBacklog = 8

// The messages of a filter actor.
type (
	// added reports a published record. A replacement has its predecessor's entry.
	added struct {
		entry *Entry
		facts Facts
	}
	// removed reports a record that its key dropped.
	removed struct{ entry *Entry }
	// readsWait reports a full batch of reads.
	readsWait struct{}
	// flush is closed once all earlier messages are dealt with.
	flush chan struct{}
)

// spareAdded saves each miss an allocation.
var spareAdded = sync.Pool{New: func() any { return new(added) }}

// Actor is a filter actor, as its cache sees it. Programs have no use for it.
type Actor struct {
	reads   reads
	mailbox mailbox.Mailbox

	// checker points to the present policy, or to nil if that checks no reads.
	checker     atomic.Pointer[ReadChecker]
	checksReads bool

	env     *engine.Env
	name    string
	pid     *actor.PID
	backlog gauge.Gauge
	// turnstile lets one worker at a time watch the backlog. Otherwise each fall
	// would wake all of them, to let a few through.
	turnstile chan struct{}
}

func (f *Actor) spawn(env *engine.Env, name string, receive actor.ReceiveFunc) {
	f.env, f.name, f.backlog.Low, f.turnstile = env, name, maxBacklog-1, make(chan struct{}, 1)
	f.pid = env.Spawn(nil, "keyactor/"+name+"/filter",
		actor.PropsFromFunc(receive, actor.WithMailbox(func() actor.Mailbox { return &f.mailbox })))
}

// Await holds a worker back while the actor is behind, so that a flood of new
// keys cannot outrun it.
func (f *Actor) Await(ctx context.Context) {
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

// Added reports a published record.
func (f *Actor) Added(entry *Entry, facts Facts) {
	f.backlog.Add(1)
	message := spareAdded.Get().(*added)
	*message = added{entry, facts}
	f.mailbox.Post(message)
}

// Removed reports a record that its key dropped.
func (f *Actor) Removed(entry *Entry) { f.mailbox.Post(removed{entry}) }

// WantsReads reports whether Read does anything.
func (f *Actor) WantsReads() bool { return f.reads.wanted }

// Read notes a hit, for the next batch.
func (f *Actor) Read(entry *Entry, marks *hitcount.Marks) {
	if f.reads.wanted {
		f.queueRead(entry, marks)
	}
}

func (f *Actor) queueRead(entry *Entry, marks *hitcount.Marks) {
	if marks.Queue() && f.reads.push(entry, marks) {
		f.mailbox.Post(readsWait{})
	}
}

// Flush returns once the actor has dealt with all that it was told.
func (f *Actor) Flush(ctx context.Context) error {
	done := make(flush)
	f.mailbox.Post(done)
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-f.env.Lifetime.Done():
		return f.env.Admit(ctx)
	}
}

// finish releases those who wait for a message. The actor calls it once for each.
func (f *Actor) finish(message any) {
	switch message := message.(type) {
	case *added:
		*message = added{}
		spareAdded.Put(message)
		f.backlog.Add(-1)
	case flush:
		close(message)
	}
}

// Stop stops the actor.
func (f *Actor) Stop() { _ = f.env.Root.StopFuture(f.pid).Wait() }

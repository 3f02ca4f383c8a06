package tracker

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/engine"
)

const (
	reasonStopped = "the owner actor stopped"
	// localAddress is the address of actors that were spawned without remoting.
	localAddress = "nonhost"
	// heirsTime is how long an owner has to settle a claim whose grant it read only after a
	// crash. It may have forgotten the order and ignored the grant, so the time is limited.
	heirsTime = 3 * time.Second
)

// ownerWatch is the watch on the owner of one claim. A grant is known to be unread
// until it is posted, and after that only by the middleware.
//
//	The owner   Its grant is unread            Its grant may have been read
//	stops       release                        halt
//	crashes     halt heirsTime after it has    halt once it has handled
//	            handled the grant              the mail that it has now
type ownerWatch struct {
	monitor *Owners
	token   string
	// self is the watch's own address, so that the end of an earlier actor of the same name cannot reach it.
	self, owner *actor.PID
	// process is nil if the owner had stopped before the watch began.
	process *actor.ActorProcess
	// onHalt halts the request, and free frees its ID. Neither blocks.
	onHalt func(reason string)
	free   func()
	// watching ends with the claim, and sent once the grant is with its recipient.
	watching context.Context
	end      context.CancelFunc
	sent     chan struct{}

	ancestorsCrash atomic.Pointer[string]
	halted         atomic.Bool

	mu sync.Mutex
	// posted is true once the token has left us, and read once the middleware has shown it to the owner.
	posted, read bool
	// via is the grant's recipient, if that is not the owner.
	via *actor.PID
	// withdrawn says why no one will ever see the token.
	withdrawn error
	// inherited is true after a crash while the grant was unread. crash is the reason of the first one after that.
	inherited bool
	crash     string
}

// watchOwner watches the owner of the claim that the admission may win.
func (t *Tracker[V]) watchOwner(a *admission[V]) (*ownerWatch, error) {
	id, token := a.id, a.token
	return t.owners.watch(a.owner, token,
		func(reason string) { t.halt(id, token, reason) },
		func() { t.send(id, t.newSettlement(Settlement[V]{ID: id, Token: token})) })
}

func (m *Owners) watch(owner *actor.PID, token string, halt func(reason string), free func()) (*ownerWatch, error) {
	process, err := m.ownersProcess(owner)
	if err != nil {
		return nil, err
	}
	w := &ownerWatch{monitor: m, token: token, owner: owner, process: process, sent: make(chan struct{}), onHalt: halt, free: free}
	w.watching, w.end = context.WithCancel(context.Background())
	if process == nil {
		w.withdrawn = errOwnerStopped
		m.add(w)
		return w, nil
	}
	w.self = m.env.Callback(func(any) { w.onStopped() })
	m.everOwned.add(process)
	m.add(w)
	process.SendSystemMessage(w.owner, &actor.Watch{Watcher: w.self})
	return w, nil
}

// ownersProcess refuses an owner whose crash could not be seen. It returns nil for one that has stopped.
func (m *Owners) ownersProcess(owner *actor.PID) (*actor.ActorProcess, error) {
	registry := m.env.System.ProcessRegistry
	if owner.Address != localAddress && owner.Address != registry.Address {
		return nil, engine.Invalid("Owner is remote; it must be an actor in this actor system, so in its own process let it use a stand-in from package remote")
	}
	process, found := registry.GetLocal(owner.Id)
	if !found {
		return nil, nil
	}
	switch process := process.(type) {
	case *actor.ActorProcess:
		return process, nil
	case engine.Future:
		return nil, engine.Invalid("Owner is a future; it must be an actor")
	}
	return nil, engine.Invalid("Owner is a %T; it must be the actor that does the work, so behind a router let the routee name itself", process)
}

// post notes that the grant is about to be sent, or returns why it must not be.
func (w *ownerWatch) post(to *actor.PID, process actor.Process) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.posted = w.withdrawn == nil; process != actor.Process(w.process) {
		w.via = to
	}
	return w.withdrawn
}

// onRead notes that the owner is about to read the grant, or returns why it must not.
func (w *ownerWatch) onRead() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.read && w.crash != "" {
		return errReplayed
	}
	w.read = w.withdrawn == nil
	return w.withdrawn
}

// unread is called with the lock held.
func (w *ownerWatch) unread() bool {
	return !w.posted || w.via == nil && !w.read && w.monitor.guarded.has(w.process)
}

func (w *ownerWatch) onCrash(reason string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch unread := w.unread(); {
	case !unread && w.crash == "":
		w.crash = reason
		w.inBackground(func() { w.haltAfterMail(reason) })
	case unread && !w.inherited:
		w.inherited = true
		w.inBackground(func() {
			if w.awaitMail() && w.monitor.env.Sleep(w.watching, heirsTime) {
				w.haltAfterMail(reason)
			}
		})
	}
}

func (w *ownerWatch) onStopped() {
	if w.watching.Err() != nil || w.releaseUnread() {
		return
	}
	w.mu.Lock()
	reason := cmp.Or(w.crash, *cmp.Or(w.ancestorsCrash.Load(), new(reasonStopped)))
	w.mu.Unlock()
	// An actor reads mail while it waits for its children to stop, and runs callbacks of ReenterAfter even after that.
	w.inBackground(func() {
		if w.await(w.sent) && w.drain(w.owner, w.process) {
			w.halt(reason)
		}
	})
}

func (w *ownerWatch) haltAfterMail(reason string) {
	if w.awaitMail() {
		w.halt(reason)
	}
}

func (w *ownerWatch) halt(reason string) {
	if w.watching.Err() == nil && !w.halted.Swap(true) {
		w.onHalt(reason)
	}
}

// releaseUnread frees the ID of an owner that has gone if the grant is unread, and reports whether it was.
func (w *ownerWatch) releaseUnread() bool {
	if !w.Withdraw(errOwnerStopped) {
		return false
	}
	w.mu.Lock()
	posted := w.posted
	w.mu.Unlock()
	// Until then the claim may not even be won, so Deliver frees it.
	if posted {
		w.free()
	}
	return true
}

// Withdraw reports whether the grant is unread. If it is, its recipient will find
// the cause in place of the token. It accepts a nil watch.
func (w *ownerWatch) Withdraw(cause error) bool {
	if w == nil {
		return false
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	unread := w.unread()
	if unread {
		w.withdrawn = cmp.Or(w.withdrawn, cause)
	}
	return unread
}

// Stop ends the watch, and withdraws a grant that is unread. It accepts a nil watch.
func (w *ownerWatch) Stop() {
	if w == nil || !w.monitor.remove(w) {
		return
	}
	w.Withdraw(errClaimEnded)
	w.end()
	if w.process != nil {
		w.monitor.env.TellSystem(w.owner, w.process, &actor.Unwatch{Watcher: w.self})
	}
}

func (w *ownerWatch) inBackground(work func()) {
	w.monitor.env.Go(func() error { work(); return nil }, func(error) {})
}

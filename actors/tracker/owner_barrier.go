package tracker

import (
	"context"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

const (
	// firstRetouch is when a probe is first taken for lost. Each later wait is twice as long.
	firstRetouch = time.Second
	// reportedRetouch is the wait from which on the delay is logged.
	reportedRetouch = 8 * time.Second
)

// probe is answered by Proto.Actor for any actor, on its goroutine and in the order of its mailbox.
var probe = &actor.Touch{}

// touch calls reached when the actor has handled the mail that it has now. It may block on a full mailbox.
func (w *ownerWatch) touch(pid *actor.PID, process *actor.ActorProcess, reached func()) {
	process.SendUserMessage(pid, &actor.MessageEnvelope{Message: probe, Sender: w.monitor.env.Callback(func(answer any) {
		// The actor may answer the probe itself, or forward it to another.
		if touched, ok := answer.(*actor.Touched); ok && touched.Who.GetId() == pid.Id {
			reached()
		}
	})})
}

// awaitMail returns once the grant has left the owner's mailbox, and that of an
// actor who passes it on. It reports false if the watch or the runtime ends first.
func (w *ownerWatch) awaitMail() bool {
	if !w.await(w.sent) {
		return false
	}
	w.mu.Lock()
	via := w.via
	w.mu.Unlock()
	if between := w.monitor.localActor(via); between != nil && !w.drain(via, between) {
		return false
	}
	return w.drain(w.owner, w.process)
}

// drain returns once the actor has handled the mail that it has now, or never
// will. It reports false if the watch or the runtime ends first.
func (w *ownerWatch) drain(pid *actor.PID, process *actor.ActorProcess) bool {
	env := w.monitor.env
	waiting, reached := context.WithCancel(w.watching)
	defer reached()
	for wait := firstRetouch; w.monitor.localActor(pid) == process; wait *= 2 {
		if wait >= reportedRetouch {
			env.Log.Warn("a halt waits for an actor that has not answered actor.Touch")
		}
		w.inBackground(func() { w.touch(pid, process, reached) })
		if !env.Sleep(waiting, wait) {
			return w.watching.Err() == nil && env.Lifetime.Err() == nil
		}
	}
	// A stopped actor still handles system messages, and answers a Watch behind those that it has.
	process.SendSystemMessage(pid, &actor.Watch{Watcher: env.Callback(func(any) { reached() })})
	return w.await(waiting.Done())
}

func (w *ownerWatch) await(event <-chan struct{}) bool {
	lifetime := w.monitor.env.Lifetime
	select {
	case <-event:
	case <-w.watching.Done():
	case <-lifetime.Done():
	}
	return w.watching.Err() == nil && lifetime.Err() == nil
}

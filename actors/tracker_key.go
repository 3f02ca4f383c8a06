package actors

import (
	"fmt"
	"time"

	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/supervisor"
)

// lastRetry is the longest wait between attempts to write an outcome.
const lastRetry = time.Second

// step is a request that needs the ledger. A key takes one step at a time.
type step[V any] interface {
	request
	perform(ledger[V]) (*spec.Request[V], error)
}

// stepped is the result of a step.
type stepped[V any] struct {
	step   step[V]
	record *spec.Request[V]
	err    error
}

func (s *stepped[V]) refuse(err error) { s.step.refuse(err) }

// claim is the claim that this process holds on a key.
type claim[V any] struct {
	record *spec.Request[V]
	// winner is the admission that made the claim.
	winner *admission[V]
	// job runs the winner's work, if it brought any.
	job *job[V]
	// unwatch stops watching the winner's context, if it brought no work.
	unwatch func() bool
	// unsaved is an outcome that the store has yet to take.
	unsaved *settlement[V]
}

// requestKey is the actor of one tracked request.
type requestKey[V any] struct {
	tracker *Tracker[V]
	self    *supervisor.Key[string]

	claim *claim[V]
	// waiters are the calls of Do that wait for an outcome, from here or from another process.
	waiters waiters[*admission[V]]

	step    step[V]
	backlog backlog
	// due is true when it is time to retry the unsaved outcome, or to look again for the waiters.
	due    bool
	wait   time.Duration
	closed bool
}

func (t *Tracker[V]) newKey(self *supervisor.Key[string]) supervisor.Behavior {
	k := &requestKey[V]{tracker: t, self: self}
	k.waiters.graph, k.waiters.total = t.env.Waits, &t.counters.Waiters
	return k
}

func (k *requestKey[V]) Receive(message any) {
	switch message := message.(type) {
	case *admission[V]:
		k.backlog.hold(message)
	case *settlement[V]:
		k.onSettlementArrived(message)
	case *stepped[V]:
		k.onStepped(message)
	case *departure[V]:
		k.waiters.leave(&message.place)
	case supervisor.Alarm, settledElsewhere:
		k.due = true
	case supervisor.Expiry:
		k.tracker.memory.expire(k.self.Key())
	case supervisor.Closing:
		k.onClosing()
	case *census:
		k.onCensus(message)
	default:
		panic(fmt.Sprintf("unexpected message %T", message))
	}
	k.advance()
}

func (k *requestKey[V]) Idle() bool { return k.step == nil && k.claim == nil && k.waiters.count == 0 }

// onSettlementArrived lets a claim's holder past the limit of the backlog: its word must not be lost.
func (k *requestKey[V]) onSettlementArrived(s *settlement[V]) {
	if k.holds(s.Token) {
		k.backlog.Push(s)
	} else {
		k.backlog.hold(s)
	}
}

func (k *requestKey[V]) holds(token string) bool {
	return k.claim != nil && k.claim.record.Token == token
}

// advance does the next thing, until a step is with a worker or nothing is left.
func (k *requestKey[V]) advance() {
	for k.step == nil {
		due := k.due
		k.due = false
		switch {
		case due && k.claim != nil && k.claim.unsaved != nil:
			k.take(k.claim.unsaved)
		case due && k.claim == nil && k.waiters.count > 0 && !k.closed:
			k.take(k.waiters.first.waiter)
		case k.backlog.Len() > 0:
			k.onRequest()
		case k.closed && k.claim != nil:
			k.take(k.lastWord())
		case k.closed:
			k.refuseWaiters(messages.ErrClosed)
			return
		default:
			if k.Idle() {
				k.wait = 0
			}
			return
		}
	}
}

func (k *requestKey[V]) onRequest() {
	switch next, _ := k.backlog.Pop(); next := next.(type) {
	case *admission[V]:
		k.onAdmission(next)
	case *settlement[V]:
		k.onSettlement(next)
	}
}

// take performs a step: here if the ledger is in memory, and otherwise on a worker.
func (k *requestKey[V]) take(s step[V]) {
	t, id := k.tracker, k.self.Key()
	k.step = s
	switch s := s.(type) {
	case *admission[V]:
		s.propose(t.env.Node, k.self.PID())
	case *settlement[V]:
		if k.holds(s.Token) {
			s.held = k.claim.record
		}
	}
	if !t.ledger.blocks() {
		record, err := s.perform(t.ledger)
		k.onStepped(&stepped[V]{s, record, err})
		return
	}
	result := &stepped[V]{step: s}
	t.env.Go(func() (err error) {
		result.record, err = s.perform(t.ledger)
		return err
	}, func(err error) {
		result.err = err
		t.send(id, result)
	})
}

func (k *requestKey[V]) onStepped(result *stepped[V]) {
	if result.step != k.step {
		// An earlier actor of the key began it and was given up.
		k.abandonStep(result.step, messages.ErrCrashed)
		return
	}
	switch s := result.step.(type) {
	case *admission[V]:
		k.onAdmitted(s, result.record, result.err)
	case *settlement[V]:
		k.onSettled(s, result.record, result.err)
	}
	k.step = nil
}

// serve tells the waiters what now stands. They wait on while it is processing,
// and the first of them takes over if the ID is free.
func (k *requestKey[V]) serve(record *spec.Request[V], cause error) {
	if record == nil {
		k.due = true
		return
	}
	for a := range k.waiters.all() {
		if !a.waitsFor(record) {
			k.waiters.leave(&a.place)
			k.tracker.reply(a, record, cause)
		}
	}
	if k.claim == nil && k.waiters.count > 0 {
		k.comeBack(lastPoll)
	}
}

// comeBack sets the alarm, for twice as long each time.
func (k *requestKey[V]) comeBack(longest time.Duration) {
	k.wait = min(max(2*k.wait, firstPoll), longest)
	k.self.SetAlarm(host.After(k.tracker.env.Now(), k.wait))
}

func (k *requestKey[V]) refuseWaiters(err error) {
	for a := range k.waiters.all() {
		k.waiters.leave(&a.place)
		a.refuse(err)
	}
}

func (k *requestKey[V]) dropClaim() {
	c := k.claim
	k.claim = nil
	k.waiters.node.Follow(nil)
	k.tracker.counters.Running.Add(-1)
	k.tracker.ledger.letGo(c.record.Token)
	c.winner.watch.Stop()
	if c.unwatch != nil {
		c.unwatch()
	}
}

func (k *requestKey[V]) onCensus(c *census) {
	if k.claim != nil {
		c.report(spec.Flight{Key: k.self.Key(), Since: k.claim.record.Since, Waiters: k.waiters.count})
	}
}

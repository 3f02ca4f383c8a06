package tracker

import (
	"fmt"
	"time"

	"github.com/keyactor/keyactor/actors/internal/running"
	"github.com/keyactor/keyactor/actors/internal/waiting"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/supervisor"
)

// lastRetry is the longest wait between attempts to write an outcome.
const lastRetry = time.Second

// operation is a request that needs the ledger. A key takes one operation at a time.
type operation[V any] interface {
	waiting.Request
	perform(*Tracker[V]) (*Request[V], error)
}

// performed is the result of an operation.
type performed[V any] struct {
	operation operation[V]
	record    *Request[V]
	err       error
}

func (s *performed[V]) Refuse(err error) { s.operation.Refuse(err) }

// claim is the claim that this process holds on a key.
type claim[V any] struct {
	record *Request[V]
	// winner is the admission that made the claim.
	winner *admission[V]
	// job runs the winner's work, if it brought any.
	job *job[V]
	// transaction runs the winner's work in place of a job, if it is a Transact.
	transaction *transaction[V]
	// handedOver is true if the winner does the work itself.
	handedOver bool
	// unwatch stops watching the winner's context, if it brought no work.
	unwatch func() bool
	// unsaved is an outcome that the store has yet to take.
	unsaved *settlement[V]
	// missed is true if a sweep did not find the claim in the store.
	missed bool
}

// requestKey is the actor of one tracked request.
type requestKey[V any] struct {
	tracker *Tracker[V]
	self    *supervisor.Key[string]

	claim *claim[V]
	// ousted are the callers of Do whose claims were lost, and whose work has yet to return.
	ousted []*admission[V]
	// waiters are the calls of Do that wait for an outcome, from here or from another process.
	waiters waiting.Queue[*admission[V]]

	operation operation[V]
	backlog   waiting.Backlog
	// due is true when it is time to retry the unsaved outcome, or to look again for the waiters.
	due    bool
	wait   time.Duration
	closed bool
}

func (t *Tracker[V]) newKey(self *supervisor.Key[string]) supervisor.Behavior {
	k := &requestKey[V]{tracker: t, self: self}
	k.waiters = waiting.NewQueue[*admission[V]](t.env.Waits, &t.counters.Waiters)
	return k
}

func (k *requestKey[V]) Receive(message any) {
	switch message := message.(type) {
	case *admission[V]:
		k.backlog.Hold(message)
	case *settlement[V]:
		k.onSettlementArrived(message)
	case *performed[V]:
		k.onPerformed(message)
	case *transaction[V]:
		k.onTransacted(message)
	case *departure[V]:
		k.waiters.Leave(&message.Place)
	case missedClaim:
		k.onMissed(message)
	case supervisor.Alarm, storeclient.SettledElsewhere:
		k.due = true
	case supervisor.Expiry:
		k.tracker.memory.expire(k.self.Key())
	case supervisor.Closing:
		k.onClosing()
	case *running.Census:
		k.onCensus(message)
	default:
		panic(fmt.Sprintf("unexpected message %T", message))
	}
	k.advance()
}

func (k *requestKey[V]) Idle() bool {
	return k.operation == nil && k.claim == nil && k.waiters.Count == 0 && len(k.ousted) == 0
}

// onSettlementArrived lets a claim's holder past the limit of the backlog: its word must not be lost.
func (k *requestKey[V]) onSettlementArrived(s *settlement[V]) {
	if k.holds(s.Token) {
		k.backlog.Push(s)
	} else {
		k.backlog.Hold(s)
	}
}

func (k *requestKey[V]) holds(token string) bool {
	return k.claim != nil && k.claim.record.Token == token
}

// advance does the next thing, until an operation is with a worker or nothing is left.
func (k *requestKey[V]) advance() {
	for k.operation == nil {
		due := k.due
		k.due = false
		switch {
		case due && k.claim != nil && k.claim.unsaved != nil:
			k.take(k.claim.unsaved)
		case due && k.claim == nil && k.waiters.Count > 0 && !k.closed:
			k.take(k.waiters.First())
		case k.backlog.Len() > 0:
			k.onRequest()
		case k.claim != nil && k.claim.missed && k.claim.unsaved == nil && !k.closed:
			k.claim.missed = false
			k.take(&claimCheck[V]{k.self.Key()})
		case k.closed && k.claim != nil && k.claim.transaction != nil:
			k.dropTransaction(messages.ErrClosed)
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

// take performs an operation: here if the ledger is in memory, and otherwise on a worker.
func (k *requestKey[V]) take(s operation[V]) {
	t, id := k.tracker, k.self.Key()
	switch s := s.(type) {
	case *admission[V]:
		if s.propose(t.env.Node, k.self.PID()); s.transact != nil {
			k.beginTransaction(s)
			return
		}
	case *settlement[V]:
		if k.holds(s.Token) {
			s.held = k.claim.record
			s.attach(k.claim.winner.attempt)
		} else if s.revokes() && k.claim != nil && t.memory != nil {
			s.running = k.claim.winner.attempt
		}
	}
	k.operation = s
	if !t.ledger.blocks() {
		record, err := s.perform(t)
		k.onPerformed(&performed[V]{s, record, err})
		return
	}
	result := &performed[V]{operation: s}
	t.env.Go(func() (err error) {
		result.record, err = s.perform(t)
		return err
	}, func(err error) {
		result.err = err
		t.send(id, result)
	})
}

func (k *requestKey[V]) onPerformed(result *performed[V]) {
	if result.operation != k.operation {
		// An earlier actor of the key began it and was given up.
		k.abandonOperation(result.operation, messages.ErrCrashed)
		return
	}
	if k.showsLoss(result) {
		k.oust(result.record)
	}
	switch s := result.operation.(type) {
	case *admission[V]:
		k.onAdmitted(s, result.record, result.err)
	case *settlement[V]:
		k.onSettled(s, result.record, result.err)
	}
	k.operation = nil
}

// serve tells the waiters what now stands. They wait on while it is processing,
// and the first of them takes over if the ID is free.
func (k *requestKey[V]) serve(record *Request[V], cause error) {
	if record == nil {
		k.due = true
		return
	}
	for a := range k.waiters.All() {
		if !a.waitsFor(record) {
			k.waiters.Leave(&a.Place)
			k.tracker.reply(a, record, cause)
		}
	}
	if k.claim == nil && k.waiters.Count > 0 {
		k.comeBack(storeclient.LastPoll)
	}
}

// comeBack sets the alarm, for twice as long each time.
func (k *requestKey[V]) comeBack(longest time.Duration) {
	k.wait = min(max(2*k.wait, storeclient.FirstPoll), longest)
	k.self.SetAlarm(engine.After(k.tracker.env.Now(), k.wait))
}

func (k *requestKey[V]) refuseWaiters(err error) {
	for a := range k.waiters.All() {
		k.waiters.Leave(&a.Place)
		a.Refuse(err)
	}
	for _, a := range k.ousted {
		a.Refuse(err)
	}
	k.ousted = nil
}

func (k *requestKey[V]) dropClaim() {
	c := k.claim
	k.claim = nil
	k.waiters.Node.Follow(nil)
	k.tracker.counters.Running.Add(-1)
	k.tracker.ledger.letGo(c.record.Token)
	c.winner.watch.Stop()
	c.winner.attempt.seal()
	if c.handedOver {
		k.tracker.env.CountOpenClaims(-1)
	}
	if c.unwatch != nil {
		c.unwatch()
	}
}

func (k *requestKey[V]) onCensus(c *running.Census) {
	if k.claim != nil {
		c.Report(engine.Flight{Key: k.self.Key(), Since: k.claim.record.Since, Waiters: k.waiters.Count})
	}
}

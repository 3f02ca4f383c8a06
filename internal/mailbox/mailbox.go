// Package mailbox is the Proto.Actor mailbox of keyactor's own actors.
//
// It differs from the stock one in three ways. A sender that finds the actor
// idle runs it on the spot, which saves a goroutine switch and is safe because
// these actors never block. A runtime.Goexit is a failure like a panic, where it
// would wedge the stock mailbox. And mail for a stopped actor can be diverted,
// where it would vanish.
package mailbox

import (
	"runtime/debug"
	"sync"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/fifo"
	"github.com/keyactor/keyactor/messages"
)

// borrowedTurns is how many messages a sender handles before it hands the rest
// to a new goroutine and gets on with its own work.
const borrowedTurns = 32

// Mailbox implements [actor.Mailbox]. Its zero value is ready for one actor.
type Mailbox struct {
	// Detached keeps the actor off its senders' goroutines. Set it for an actor
	// that calls users' code.
	Detached bool

	invoker actor.MessageInvoker

	mu                 sync.Mutex
	system, user       fifo.Queue[any]
	running, suspended bool
	divert             func(message any)

	crash *messages.CrashError
}

// Post delivers a message. Do not hold a lock that the actor takes.
func (m *Mailbox) Post(message any) {
	m.mu.Lock()
	switch {
	case m.divert != nil:
		m.mu.Unlock()
		m.divert(message)
	case m.running || m.suspended:
		m.user.Push(message)
		m.mu.Unlock()
	default:
		m.running = true
		m.mu.Unlock()
		m.start(message, false)
	}
}

// PostSystemMessage delivers one of Proto.Actor's own messages.
func (m *Mailbox) PostSystemMessage(message any) {
	m.mu.Lock()
	// Proto.Actor lists an actor in its registry before it connects the mailbox.
	if m.running || m.invoker == nil {
		m.system.Push(message)
		m.mu.Unlock()
		return
	}
	m.running = true
	m.mu.Unlock()
	m.start(message, true)
}

// PostUserMessage drops mail that was addressed to the actor's PID: the actor
// is private, and hears only from those who hold its mailbox.
func (*Mailbox) PostUserMessage(any) {}

// Divert hands all queued and later mail to deliver. The stopping actor calls it.
func (m *Mailbox) Divert(deliver func(message any)) {
	for {
		m.mu.Lock()
		message, ok := m.user.Pop()
		if !ok {
			m.divert = deliver
		}
		m.mu.Unlock()
		if !ok {
			return
		}
		deliver(message)
	}
}

// TakeCrash returns the actor's latest failure once, or nil. Only the actor calls it.
func (m *Mailbox) TakeCrash() *messages.CrashError {
	crash := m.crash
	m.crash = nil
	return crash
}

// RegisterHandlers connects the mailbox to its actor.
func (m *Mailbox) RegisterHandlers(invoker actor.MessageInvoker, _ actor.Dispatcher) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.invoker = invoker
}

// Start does nothing: the mailbox runs when it has mail.
func (*Mailbox) Start() {}

// UserMessageCount returns the number of queued messages.
func (m *Mailbox) UserMessageCount() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.user.Len()
}

func (m *Mailbox) start(message any, system bool) {
	if m.Detached {
		go m.run(message, system, -1)
	} else {
		m.run(message, system, borrowedTurns)
	}
}

// run handles the message and then the queues, for at most turns messages
// unless that is negative.
func (m *Mailbox) run(message any, system bool, turns int) {
	failed := true
	defer func() {
		if failed {
			m.fail(recover(), message)
		}
	}()
	for more := true; more; message, system, more = m.next() {
		if turns == 0 {
			go m.run(message, system, -1)
			break
		}
		turns--
		if system {
			m.invokeSystem(message)
		} else {
			m.invoker.InvokeUserMessage(message)
		}
	}
	failed = false
}

func (m *Mailbox) fail(reason, message any) {
	m.crash = &messages.CrashError{Value: reason, Stack: debug.Stack()}
	m.invoker.EscalateFailure(m.crash, message)
	if message, system, more := m.next(); more {
		go m.run(message, system, -1)
	}
}

func (m *Mailbox) invokeSystem(message any) {
	switch message.(type) {
	case *actor.SuspendMailbox:
		m.setSuspended(true)
	case *actor.ResumeMailbox:
		m.setSuspended(false)
	default:
		m.invoker.InvokeSystemMessage(message)
	}
}

func (m *Mailbox) setSuspended(suspended bool) {
	m.mu.Lock()
	m.suspended = suspended
	m.mu.Unlock()
}

// next takes the next message, or marks the mailbox idle.
func (m *Mailbox) next() (message any, system, ok bool) {
	m.mu.Lock()
	message, system = m.system.Pop()
	ok = system
	if !ok && !m.suspended {
		message, ok = m.user.Pop()
	}
	m.running = ok
	m.mu.Unlock()
	return message, system, ok
}

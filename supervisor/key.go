package supervisor

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.uber.org/zap"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/mailbox"
	"github.com/keyactor/keyactor/messages"
)

// Behavior is the state machine of a key actor. It outlives the actor's
// restarts, and once idle it goes on to serve another key.
type Behavior interface {
	// Receive handles one message and never blocks. Besides what is sent to the
	// key, it gets [Alarm], [Expiry] and [Closing].
	Receive(message any)
	// Idle reports whether there is no worker, waiter or claim.
	Idle() bool
	// Recover follows a restart. The failed message is not delivered again.
	Recover(failed any, crash error)
	// Abandon is the last call to an actor that is stopped while it has a key.
	// What it sends to its own key reaches the key's next actor.
	Abandon(cause error)
	// Refuse answers a message that no actor will receive. Any goroutine may call it.
	Refuse(message any, cause error)
}

// The supervisor's own messages to a [Behavior].
type (
	// Alarm means that the time given to [Key.SetAlarm] has come.
	Alarm struct{}
	// Expiry means that a [Deadline] of the key has come. The key may have a
	// newer record by now.
	Expiry struct{}
	// Closing means that running work must be cancelled and callers answered.
	Closing struct{}
)

// ring is the timer's message. It may be early or for an earlier key, so it does
// not count as pending.
type ring struct{}

// Key is a key actor, as its behavior sees it.
type Key[K comparable] struct {
	supervisor *Supervisor[K]
	shard      *shard[K]
	behavior   Behavior
	mailbox    mailbox.Mailbox
	// pid holds on to the actor. Its copy in address does not, so records may keep that.
	pid, address *actor.PID

	// key is written under the shard's lock, while no message is pending.
	key K
	// pending counts the messages that are sent and not yet handled.
	pending atomic.Int32

	current            any
	engaged, hasFailed bool
	timer              *time.Timer
	alarmAt, ringAt    int64
}

func (s *Supervisor[K]) spawn(sh *shard[K]) *Key[K] {
	k := &Key[K]{supervisor: s, shard: sh, alarmAt: engine.Never, ringAt: engine.Never}
	k.behavior = s.newBehavior(k)
	s.children.Add(1)
	k.pid = s.env.Spawn(s.pid, "keyactor/"+s.name+"/key", actor.PropsFromFunc(k.receive,
		actor.WithMailbox(func() actor.Mailbox { return &k.mailbox })))
	return k
}

// Key returns the key that the actor serves.
func (k *Key[K]) Key() K { return k.key }

// PID returns the actor's address, which identifies it and takes no mail.
func (k *Key[K]) PID() *actor.PID {
	if k.address == nil {
		k.address = actor.NewPID(k.pid.Address, k.pid.Id)
	}
	return k.address
}

// SetAlarm asks for one [Alarm] at the given time, in place of any earlier
// request; engine.Never asks for none. Retirement cancels it.
func (k *Key[K]) SetAlarm(at int64) {
	k.alarmAt = at
	// A timer that rings too early is left alone, since most alarms are cancelled.
	if at >= k.ringAt {
		return
	}
	k.ringAt = at
	wait := time.Duration(at - k.supervisor.env.Now())
	if k.timer == nil {
		k.timer = time.AfterFunc(wait, func() { k.mailbox.Post(ring{}) })
	} else {
		k.timer.Reset(wait)
	}
}

func (k *Key[K]) receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		k.onStarted()
	case *actor.Restarting, *actor.Stopping:
	case *actor.Stopped:
		k.onStopped()
	case ring:
		k.onRing()
	default:
		k.handle(message)
	}
}

func (k *Key[K]) handle(message any) {
	k.current, k.engaged = message, true
	if content := contentOf(message); content != nil {
		k.behavior.Receive(content)
	}
	k.finishMessage()
}

func contentOf(message any) any {
	if call, ok := message.(*broadcast); ok {
		return call.message
	}
	return message
}

// finishMessage ends the current message, and retires the actor if that was its last.
func (k *Key[K]) finishMessage() {
	idle := k.behavior.Idle()
	call, _ := k.current.(*broadcast)
	k.current = nil
	if k.pending.Add(-1) == 0 && idle {
		k.retire()
	}
	if call != nil {
		call.handled.Done()
	}
}

func (k *Key[K]) retire() {
	retired, spare := k.shard.retire(k)
	if !retired {
		return
	}
	k.engaged, k.alarmAt = false, engine.Never
	k.supervisor.env.Awake.Add(-1)
	if !spare {
		k.stop()
	}
}

func (k *Key[K]) stop() { k.supervisor.env.Root.Stop(k.pid) }

func (k *Key[K]) onRing() {
	k.ringAt = engine.Never
	if k.supervisor.env.Now() < k.alarmAt {
		k.SetAlarm(k.alarmAt)
		return
	}
	k.alarmAt = engine.Never
	k.pending.Add(1)
	k.handle(Alarm{})
}

func (k *Key[K]) onStarted() {
	crash := k.mailbox.TakeCrash()
	if crash == nil {
		return
	}
	k.hasFailed = true
	k.supervisor.env.LogCrash("key actor restarted", k.supervisor.name, crash)
	if k.current != nil {
		k.behavior.Recover(contentOf(k.current), crash)
		k.finishMessage()
	}
}

func (k *Key[K]) onStopped() {
	if k.timer != nil {
		k.timer.Stop()
	}
	if k.engaged {
		k.giveUp()
	}
	if k.shard.remove(k) {
		defer k.supervisor.env.Awake.Add(-1)
	}
	k.mailbox.Divert(k.reroute)
}

func (k *Key[K]) giveUp() {
	crash := k.mailbox.TakeCrash()
	if crash == nil {
		crash = &messages.CrashError{Value: "the actor was stopped"}
	}
	k.supervisor.env.Log.Error("key actor given up", zap.String("name", k.supervisor.name))
	cause := fmt.Errorf("key actor given up: %w", crash)
	// A panic here would leave the key listed for good.
	_ = engine.Guard(func() error { k.behavior.Abandon(cause); return nil })
	if call, ok := k.current.(*broadcast); ok {
		call.handled.Done()
	} else if k.current != nil {
		k.behavior.Refuse(k.current, cause)
	}
}

// reroute passes a stopped actor's mail to the key's next actor.
func (k *Key[K]) reroute(message any) {
	switch message := message.(type) {
	case ring:
	case *broadcast:
		message.handled.Done()
	default:
		if !k.supervisor.Send(k.key, message) {
			k.behavior.Refuse(message, messages.ErrClosed)
		}
	}
}

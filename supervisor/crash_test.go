package supervisor

import (
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/engine"
)

// probe is a behavior that counts what it is sent, and stays awake from "hold" until it closes.
type probe struct {
	rig  *rig
	self *Key[int]
	held bool
	seen int
}

func (p *probe) Receive(message any) {
	p.seen++
	switch message := message.(type) {
	case chan int:
		message <- p.seen
	case func(*Key[int]):
		message(p.self)
	case Expiry:
		p.rig.mu.Lock()
		defer p.rig.mu.Unlock()
		p.rig.expired = append(p.rig.expired, p.self.Key())
	case Closing:
		p.held = false
	case string:
		if message != "hold" {
			panic(message)
		}
		p.held = true
	}
}

func (p *probe) Idle() bool       { return !p.held }
func (*probe) Recover(any, error) {}
func (*probe) Abandon(error)      {}
func (*probe) Refuse(any, error)  {}

type rig struct {
	*Supervisor[int]
	mu      sync.Mutex
	expired []int
}

func startRig(t *testing.T) *rig {
	system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }))
	r := &rig{}
	r.Supervisor = Start(engine.New(system, nil, "test", time.Second), "test", func(self *Key[int]) Behavior { return &probe{rig: r, self: self} })
	t.Cleanup(func() {
		r.Abort()
		r.Stop()
	})
	return r
}

// seenBy returns how many messages the key's actor has had, with this one, or 0 if it does not answer.
func (r *rig) seenBy(key int) int {
	answer := make(chan int, 1)
	r.Send(key, answer)
	synctest.Wait()
	close(answer)
	return <-answer
}

// crash makes the supervisor's actor panic, by having it close a channel twice.
func (r *rig) crash() {
	closed := make(chan struct{})
	close(closed)
	r.process.SendUserMessage(r.pid, tick{closed})
}

func TestACrashOfTheSupervisorLosesNoDeadlineAndNoKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const keys, held = 3 * deliveriesPerTick, -1
		r, restarts := startRig(t), 0
		r.env.System.EventStream.Subscribe(func(event any) {
			if failure, ok := event.(*actor.SupervisorEvent); ok && failure.Child.Equal(r.pid) {
				restarts++
			}
		})
		r.Send(held, "hold")
		var want []int
		for key := range keys {
			r.Schedule(&Deadline[int]{Key: key}, int64(key+1)*int64(time.Millisecond))
			want = append(want, key)
		}
		// This is more than Proto.Actor's default strategy would put up with.
		for range 20 {
			time.Sleep(10 * time.Millisecond)
			r.crash()
		}
		time.Sleep(time.Minute)
		r.Send(held, "a restart needs the supervisor")
		if seen := r.seenBy(held); seen != 3 || restarts != 20 {
			t.Errorf("after %d restarts the key has seen %d messages, want 20 and 3", restarts, seen)
		}
		if !slices.Equal(r.expired, want) {
			t.Errorf("%d deadlines were delivered, want each of %d once and in order", len(r.expired), keys)
		}
	})
}

func TestAHostsSubscriberThatPanicsStopsNoRestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startRig(t)
		r.env.System.EventStream.Subscribe(func(event any) {
			if _, ok := event.(*actor.SupervisorEvent); ok {
				panic("subscriber")
			}
		})
		r.Send(1, "hold")
		r.crash()
		r.Send(1, "crash")
		if seen := r.seenBy(1); seen != 3 {
			t.Errorf("the key has seen %d messages, want 3", seen)
		}
	})
}

package mailbox

import (
	"runtime"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/messages"
)

// recorder stands where Proto.Actor's context would. It runs the functions that
// it is sent, and lists all else. It has no lock, as an actor needs none.
type recorder struct {
	Mailbox
	seen    []any
	crashes []*messages.CrashError
}

func newRecorder() *recorder {
	r := &recorder{}
	r.RegisterHandlers(r, nil)
	return r
}

func (r *recorder) InvokeSystemMessage(message any) { r.InvokeUserMessage(message) }

func (r *recorder) InvokeUserMessage(message any) {
	if run, ok := message.(func()); ok {
		run()
	} else {
		r.seen = append(r.seen, message)
	}
}

func (r *recorder) EscalateFailure(reason, _ any) {
	r.crashes = append(r.crashes, reason.(*messages.CrashError))
	r.PostSystemMessage(&actor.SuspendMailbox{})
}

func (r *recorder) want(t *testing.T, seen ...any) {
	t.Helper()
	synctest.Wait()
	if !slices.Equal(r.seen, seen) {
		t.Fatalf("the actor has seen %v, want %v", r.seen, seen)
	}
}

func TestEachSendersMailArrivesOnceAndInOrder(t *testing.T) {
	const senders, each = 4, 2000
	for _, detached := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			r := newRecorder()
			r.Detached = detached
			var next [senders]int
			var sending sync.WaitGroup
			for sender := range senders {
				sending.Go(func() {
					for i := range each {
						r.Post(func() {
							if next[sender] == i {
								next[sender]++
							}
							runtime.Gosched()
						})
					}
				})
			}
			sending.Wait()
			synctest.Wait()
			if next != [senders]int{each, each, each, each} {
				t.Errorf("detached %v: %v messages came in order, want %d of each", detached, next, each)
			}
		})
	}
}

func TestSystemMessagesOvertakeAndMailToThePIDIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRecorder()
		r.Post(func() {
			r.Post("user")
			r.PostUserMessage("stranger")
			r.PostSystemMessage("system")
		})
		r.want(t, "system", "user")
	})
}

func TestASenderLendsItsGoroutineForAFewTurnsOnly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, turns, gate := newRecorder(), 0, make(chan struct{})
		r.Post(func() {
			for range borrowedTurns - 1 {
				r.Post(func() { turns++ })
			}
			r.Post(func() { <-gate })
			r.Post("last")
		})
		if turns != borrowedTurns-1 {
			t.Errorf("the sender took %d queued messages, want %d", turns, borrowedTurns-1)
		}
		close(gate)
		r.want(t, "last")
	})
}

func TestADetachedActorDoesNotHoldItsSender(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, gate := newRecorder(), make(chan struct{})
		r.Detached = true
		r.Post(func() { <-gate })
		r.Post("next")
		r.want(t)
		close(gate)
		r.want(t, "next")
	})
}

func TestAFailureKeepsTheMailUntilTheActorResumes(t *testing.T) {
	for value, fail := range map[any]func(){"boom": func() { panic("boom") }, nil: runtime.Goexit} {
		synctest.Test(t, func(t *testing.T) {
			r := newRecorder()
			go r.Post(func() {
				r.Post("queued")
				fail()
			})
			r.want(t)
			r.Post("later")
			r.want(t)
			crash := r.TakeCrash()
			if !slices.Equal(r.crashes, []*messages.CrashError{crash}) || crash.Value != value || len(crash.Stack) == 0 {
				t.Fatalf("escalated %v and kept %v, want one crash with a stack and the value %v", r.crashes, crash, value)
			}
			if again, queued := r.TakeCrash(), r.UserMessageCount(); again != nil || queued != 2 {
				t.Errorf("a second TakeCrash gave %v with %d messages queued, want nil and 2", again, queued)
			}
			r.PostSystemMessage(&actor.ResumeMailbox{})
			r.want(t, "queued", "later")
		})
	}
}

func TestDivertPassesOnQueuedAndLaterMailInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, heir := newRecorder(), newRecorder()
		r.PostSystemMessage(&actor.SuspendMailbox{})
		r.Post("first")
		r.Post("second")
		r.PostSystemMessage(func() {
			r.Divert(func(message any) {
				if message == "first" {
					r.Post("meanwhile")
				}
				heir.Post(message)
			})
		})
		r.Post("later")
		heir.want(t, "first", "second", "meanwhile", "later")
		r.want(t)
	})
}

func TestSystemMailWaitsForTheActorToBeConnected(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &recorder{}
		r.PostSystemMessage("early")
		r.RegisterHandlers(r, nil)
		r.PostSystemMessage("started")
		r.want(t, "started", "early")
	})
}

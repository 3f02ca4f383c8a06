package custom

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/actors/internal/actortest"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

// rig has counters whose turns add their message, once the gate lets them.
type rig struct {
	*Actors[string, int, int, int]
	gate    chan struct{}
	answers chan actortest.Answer
}

func newRig(t *testing.T) *rig {
	r, env := &rig{gate: make(chan struct{}), answers: make(chan actortest.Answer, 10)}, actortest.NewEnv()
	r.Actors = New(env, Config[string, int, int, int]{
		Name: "counters", MaxIdle: time.Hour, Retention: engine.Never, MaxMailbox: 10, MaxKeys: 10, MaxBytes: 1 << 20,
		Copy: func(n int) int { return n }, Unknown: func(err error) error { return err },
		Receive: func(_ context.Context, turn *Turn[string, int], n int) (int, error) {
			<-r.gate
			turn.State += n
			return turn.State, nil
		},
	})
	actortest.CloseWith(t, env, r.Abort, r.Stop)
	return r
}

func (r *rig) add(n int) {
	_, _ = r.Ask(context.Background(), "k", "", n, func(sum int, err error) bool {
		r.answers <- actortest.Answer{Value: sum, Err: err}
		return true
	})
}

func (r *rig) crash(times int) {
	actortest.Crash(times, func() { r.keys.Send("k", actortest.Poison{}) })
}

func (r *rig) expectEmptyOnceIdle(t *testing.T) {
	t.Helper()
	time.Sleep(2 * time.Hour)
	if left := [...]int64{r.counters.Keys.Load(), r.counters.Bytes.Load(), r.counters.Pending.Load(), r.mailBytes.Load()}; left != [4]int64{} {
		t.Errorf("keys, bytes, letters and their bytes are %v", left)
	}
}

func TestRestartKeepsTheTurnAndTheMailbox(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.add(1)
		r.add(10)
		r.crash(3)
		close(r.gate)
		actortest.Expect(t, r.answers, 1, nil)
		actortest.Expect(t, r.answers, 11, nil)
		r.expectEmptyOnceIdle(t)
	})
}

func TestActorThatIsGivenUpAnswersEveryoneAndLeavesTheState(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.add(1)
		r.gate <- struct{}{}
		actortest.Expect(t, r.answers, 1, nil)
		r.add(10)
		r.add(100)
		r.crash(7)
		actortest.Expect(t, r.answers, 0, messages.ErrCrashed)
		actortest.Expect(t, r.answers, 0, messages.ErrCrashed)
		r.add(1000)
		close(r.gate)
		actortest.Expect(t, r.answers, 1001, nil)
		r.expectEmptyOnceIdle(t)
	})
}

package actors

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/tests/internal/children"
)

const (
	childVariable = "KEYACTOR_ACTORS_CHILD"
	callers       = 4
	depositsEach  = 25
)

func runChild(role, location string) {
	s, stop := open(location)
	defer func() { must(0, stop()) }()
	if role == "race" {
		bank := s.accounts(options{}, nil)
		children.Await("ready")
		depositMany(bank)
		children.Await("done")
		return
	}
	bank := s.accounts(options{Lease: 200 * time.Millisecond}, func() { children.Await("in the turn") })
	reply, err := bank.AskOnce(context.Background(), "ann", "id", deposit{10, "pause"})
	children.Await(fmt.Sprint(reply, err))
}

func spawn(t *testing.T, role, location string) *children.Process {
	return children.Spawn(t, childVariable+"="+role, location)
}

func depositMany(bank *accounts) {
	var all sync.WaitGroup
	for caller := range callers {
		all.Go(func() {
			for range depositsEach {
				must(bank.Ask(context.Background(), fmt.Sprint(caller%2), deposit{Amount: 1}))
			}
		})
	}
	all.Wait()
}

func TestTwoProcessesLoseNoUpdate(t *testing.T) {
	onEachStore(t, func(t *testing.T, location string) {
		bank := start(t, location).accounts(options{}, nil)
		child := spawn(t, "race", location)
		child.Expect("ready")
		child.Proceed()
		depositMany(bank)
		child.Expect("done")
		equal(t, "the turns taken here", bank.Stats().Turns, callers*depositsEach)
		wantBalance(t, bank, "0", callers*depositsEach)
		wantBalance(t, bank, "1", callers*depositsEach)
	})
}

func TestRetryAfterAKillCountsOnce(t *testing.T) {
	for moment, turns := range map[string]int64{"in the turn": 1, "after the save": 0} {
		t.Run(moment, func(t *testing.T) {
			onEachStore(t, func(t *testing.T, location string) {
				bank := start(t, location).accounts(options{}, func() {})
				must(bank.Ask(t.Context(), "ann", deposit{Amount: 1}))
				child := spawn(t, "deposit", location)
				if child.Expect("in the turn"); turns == 0 {
					child.Proceed()
					child.Expect("11 <nil>")
				}
				child.Kill()
				equal(t, "the retry's reply", must(bank.AskOnce(t.Context(), "ann", "id", deposit{10, "pause"})), 11)
				equal(t, "the retry's turns", bank.Stats().Turns-1, turns)
				wantBalance(t, bank, "ann", 11)
			})
		})
	}
}

// paused starts a deposit, and returns once its turn is running. finish lets it end.
func paused(t *testing.T, s *service, o options) (finish func() (int, error)) {
	running, resume := make(chan struct{}), make(chan struct{})
	bank := s.accounts(o, func() { close(running); <-resume })
	var reply int
	var err error
	var call sync.WaitGroup
	call.Go(func() { reply, err = bank.AskOnce(context.Background(), "ann", "id", deposit{10, "pause"}) })
	<-running
	finish = sync.OnceValues(func() (int, error) {
		close(resume)
		call.Wait()
		return reply, err
	})
	t.Cleanup(func() { _, _ = finish() })
	return finish
}

func TestSlowHolderCannotCommitOverItsSuccessor(t *testing.T) {
	onEachStore(t, func(t *testing.T, location string) {
		slow, next := start(t, location), start(t, location).accounts(options{}, func() {})
		slow.failRenewals.Store(true)
		finish := paused(t, slow, options{Lease: 50 * time.Millisecond})
		equal(t, "the retry's reply", must(next.AskOnce(t.Context(), "ann", "id", deposit{10, "pause"})), 10)
		must(next.Ask(t.Context(), "ann", deposit{Amount: 1}))
		wantError(t, errOf(finish()), api.ErrConflict, "not saved")
		wantBalance(t, next, "ann", 11)
	})
}

func TestTurnWaitsForAnotherProcessAndItsCallerMayLeave(t *testing.T) {
	onEachStore(t, func(t *testing.T, location string) {
		finish, other := paused(t, start(t, location), options{}), start(t, location).accounts(options{}, nil)
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		wantError(t, errOf(other.Ask(ctx, "ann", deposit{Amount: 1000})), context.DeadlineExceeded, "")
		wantBalance(t, other, "bob", 0)
		must(0, other.Tell(t.Context(), "ann", deposit{Amount: 1}))
		equal(t, "the first reply", must(finish()), 10)
		wantBalance(t, other, "ann", 11)
	})
}

func TestBusyProcessLetsAnotherHaveItsTurn(t *testing.T) {
	onEachStore(t, func(t *testing.T, location string) {
		const backlog = 1000
		served := make(chan struct{})
		busy := start(t, location).accounts(options{}, func() {
			select {
			case <-served:
			case <-time.After(50 * time.Millisecond):
			}
		})
		other := start(t, location).accounts(options{}, nil)
		ctx, leave := context.WithCancel(t.Context())
		defer leave()
		for range backlog {
			go func() { _, _ = busy.Ask(ctx, "ann", deposit{1, "pause"}) }()
		}
		eventually(t, "the first process is busy", func() bool { return busy.Stats().Turns > 0 })
		for range 3 {
			if seen := must(other.Ask(t.Context(), "ann", deposit{})); seen > backlog/4 {
				t.Errorf("the other process waited for %d turns", seen)
			}
		}
		close(served)
	})
}

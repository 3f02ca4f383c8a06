package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// An attempt is a call of Apply that waits for the test to end it.
type attempt struct {
	ctx     context.Context
	targets []*Target
	outcome chan error
}

func (a attempt) keys() string {
	var keys []string
	for _, target := range a.targets {
		keys = append(keys, string(target.Slot))
	}
	return strings.Join(keys, " ")
}

// commit decides every target, and then lets adjust take decisions back.
func (a attempt) commit(adjust ...func([]*Target)) {
	for _, target := range a.targets {
		target.Decide(new(Row), 1)
	}
	for _, f := range adjust {
		f(a.targets)
	}
	a.outcome <- nil
}

// A rig is a store on a backend that the test plays.
type rig struct {
	Backend
	t        *testing.T
	store    *Store
	stop     func()
	attempts chan attempt
}

func (r *rig) Apply(ctx context.Context, targets []*Target) error {
	a := attempt{ctx, targets, make(chan error, 1)}
	r.attempts <- a
	select {
	case err := <-a.outcome:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// withRig runs the test with and without callers that run their own batches.
func withRig(t *testing.T, lanes int, test func(*testing.T, *rig)) {
	for _, interruptible := range []bool{false, true} {
		t.Run(fmt.Sprint("interruptible=", interruptible), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := &rig{t: t, attempts: make(chan attempt, 100)}
				r.store, r.stop = Start(r, Config{Lanes: lanes, Interruptible: interruptible, News: new(Signal)})
				defer r.stop()
				test(t, r)
			})
		})
	}
}

func editOf(key string) *edit {
	return newEdit("name", []byte(key), func(*Target, int64) result { return result{} })
}

// submit returns once the call is queued or with the backend.
func (r *rig) submit(ctx context.Context, edits ...*edit) chan error {
	ended := make(chan error, 1)
	go func() { ended <- r.store.apply(ctx, edits...) }()
	synctest.Wait()
	return ended
}

func (r *rig) call(key string) chan error { return r.submit(r.t.Context(), editOf(key)) }

// occupy keeps a lane busy until free is called, so that calls queue.
func (r *rig) occupy() (free func()) {
	r.call("busy")
	busy := r.next("busy")
	return func() { busy.commit() }
}

func (r *rig) next(keys string) attempt {
	r.t.Helper()
	a := <-r.attempts
	if a.keys() != keys {
		r.t.Fatalf("the batch has %q, want %q", a.keys(), keys)
	}
	return a
}

func (r *rig) want(want error, calls ...chan error) {
	r.t.Helper()
	for _, ended := range calls {
		if err := <-ended; !errors.Is(err, want) {
			r.t.Errorf("the call returned %v, want %v", err, want)
		}
	}
}

func (r *rig) wantWaiting(ended chan error) {
	r.t.Helper()
	if synctest.Wait(); len(ended) > 0 {
		r.t.Fatalf("the call returned %v too early", <-ended)
	}
}

func TestCallsThatArriveDuringACommitShareTheNext(t *testing.T) {
	withRig(t, 1, func(t *testing.T, r *rig) {
		began, free := time.Now(), r.occupy()
		a, b, again := r.call("a"), r.call("b"), r.call("a")
		free()
		batch := r.next("a b")
		r.wantWaiting(a)
		batch.commit()
		if r.want(nil, a, b, again); len(batch.targets[0].edits) != 2 || time.Since(began) != 0 {
			t.Errorf("the row has %d edits after %v, want both at once", len(batch.targets[0].edits), time.Since(began))
		}
	})
}

func TestALoneCallerKeepsItsDeadlineAndFreesItsLane(t *testing.T) {
	withRig(t, 1, func(t *testing.T, r *rig) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		lone := r.submit(ctx, editOf("lone"))
		r.next("lone")
		queued := r.call("queued")
		r.want(context.DeadlineExceeded, lone)
		r.next("queued").commit()
		r.want(nil, queued)
	})
}

func TestLanesBoundTheBatchesInFlight(t *testing.T) {
	withRig(t, 2, func(t *testing.T, r *rig) {
		r.occupy()
		free, third := r.occupy(), r.call("third")
		if len(r.attempts) > 0 {
			t.Fatal("a third batch began")
		}
		free()
		r.next("third").commit()
		r.want(nil, third)
	})
}

func TestBatchesAreBoundedInRowsAndBytes(t *testing.T) {
	for _, c := range []struct{ calls, weight, first int }{{PageRows + 1, 1, PageRows}, {3, PageBytes / 2, 2}} {
		withRig(t, 1, func(t *testing.T, r *rig) {
			free := r.occupy()
			for i := range c.calls {
				e := editOf(fmt.Sprint(i))
				e.weight = c.weight
				r.submit(t.Context(), e)
			}
			free()
			first := <-r.attempts
			if first.commit(); len(first.targets) != c.first {
				t.Errorf("the first batch has %d rows, want %d", len(first.targets), c.first)
			}
			r.next(fmt.Sprint(c.calls - 1)).commit()
		})
	}
}

func TestBadCallFailsAlone(t *testing.T) {
	withRig(t, 1, func(_ *testing.T, r *rig) {
		free, fault := r.occupy(), errors.New("bad row")
		bad, good := r.call("bad"), r.call("good")
		free()
		r.next("bad good").outcome <- RolledBack{fault}
		r.next("bad").outcome <- RolledBack{fault}
		r.next("good").commit()
		r.want(fault, bad)
		r.want(nil, good)
	})
}

func TestBatchThatMayHaveCommittedIsNotRepeated(t *testing.T) {
	withRig(t, 1, func(t *testing.T, r *rig) {
		free, fault := r.occupy(), errors.New("broken")
		a, b := r.call("a"), r.call("b")
		free()
		r.next("a b").outcome <- Interrupted{fault}
		r.want(fault, a, b)
		if time.Sleep(time.Minute); len(r.attempts) > 0 {
			t.Error("the batch ran again")
		}
	})
}

func TestBusyBatchGoesFirstAgainWithoutThoseWhoLeft(t *testing.T) {
	withRig(t, 1, func(t *testing.T, r *rig) {
		ctx, leave := context.WithCancel(t.Context())
		free := r.occupy()
		a, left := r.call("a"), r.submit(ctx, editOf("left"))
		free()
		batch, later := r.next("a left"), r.call("later")
		leave()
		r.want(context.Canceled, left)
		batch.outcome <- ErrBusy
		r.next("a later").commit()
		r.want(nil, a, later)
	})
}

func TestBatchRunsWhileOneOfItsCallersWaits(t *testing.T) {
	withRig(t, 1, func(t *testing.T, r *rig) {
		free := r.occupy()
		leave := map[string]func(){}
		for _, key := range []string{"queued", "a", "b"} {
			ctx, cancel := context.WithCancel(t.Context())
			ended := r.submit(ctx, editOf(key))
			leave[key] = func() { cancel(); r.want(context.Canceled, ended) }
		}
		leave["queued"]()
		free()
		batch := r.next("a b")
		if leave["a"](); batch.ctx.Err() != nil {
			t.Error("the batch ended while a caller waited")
		}
		if leave["b"](); batch.ctx.Err() == nil {
			t.Error("the batch goes on for nobody")
		}
	})
}

func TestOnlyEditsThatLostARaceRunAgain(t *testing.T) {
	withRig(t, 1, func(t *testing.T, r *rig) {
		ended := r.submit(t.Context(), editOf("won"), editOf("lost"))
		r.next("won lost").commit(func(targets []*Target) { targets[1].Retry() })
		r.wantWaiting(ended)
		r.next("lost").commit()
		r.want(nil, ended)
	})
}

func TestLockedRowIsAwaitedOutsideTheLaneAfterAllPages(t *testing.T) {
	withRig(t, 1, func(t *testing.T, r *rig) {
		ctx, leave := context.WithCancel(t.Context())
		ended := r.submit(ctx, append(slices.Repeat([]*edit{editOf("locked")}, PageRows), editOf("next page"))...)
		r.next("locked").commit(func(targets []*Target) { targets[0].SetAside() })
		r.next("next page").commit()
		other := r.call("other")
		r.next("other").commit()
		r.want(nil, other)
		if !r.next("locked").targets[0].WasLocked() {
			t.Error("the backend is not told of the lock")
		}
		leave()
		if err := <-ended; !errors.Is(err, errLocked) || !errors.Is(err, context.Canceled) {
			t.Errorf("the call returned %v, want the lock and its context's error", err)
		}
	})
}

func TestStopEndsQueuedCalls(t *testing.T) {
	withRig(t, 1, func(t *testing.T, r *rig) {
		r.occupy()
		queued := r.call("queued")
		r.stop()
		// Its lane may take it just before it ends.
		if err := <-queued; !errors.Is(err, ErrClosed) && !errors.Is(err, context.Canceled) {
			t.Errorf("the call returned %v", err)
		}
		r.want(ErrClosed, r.call("late"))
	})
}

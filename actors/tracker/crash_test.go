package tracker

import (
	"context"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/keyactor/keyactor/actors/internal/actortest"
	"github.com/keyactor/keyactor/messages"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func startTracker(t *testing.T) *Tracker[int] {
	env := actortest.NewEnv()
	tracker := New(env, StartOwners(env), Config[int]{
		Name: "tracker", Retention: time.Hour, PruneInterval: time.Hour, MaxRecords: 1 << 20, MaxWaiters: 1000,
	})
	actortest.CloseWith(t, env, tracker.Abort, tracker.Stop)
	return tracker
}

func TestRequestSurvivesItsKeyActor(t *testing.T) {
	for crashes, wantErr := range map[int]error{3: nil, 6: messages.ErrCrashed} {
		synctest.Test(t, func(t *testing.T) {
			tracker, runs := startTracker(t), 0
			do := func() chan actortest.Answer {
				answers := make(chan actortest.Answer, 2)
				_, _ = tracker.Do(t.Context(), "id", "", func(context.Context) (int, error) {
					runs++
					time.Sleep(time.Second)
					return 7, nil
				}, func(r Request[int], err error) bool {
					answers <- actortest.Answer{Value: r.Value, Err: err}
					return true
				})
				return answers
			}
			first := do()
			actortest.Crash(crashes, func() { tracker.keys.Send("id", actortest.Poison{}) })
			if wantErr == nil {
				actortest.Expect(t, first, 7, nil)
			} else {
				actortest.Expect(t, first, 0, wantErr)
				actortest.Expect(t, do(), 0, messages.ErrHalted)
			}
			time.Sleep(time.Minute)
			actortest.Expect(t, do(), 7, nil)
			if runs != 1 {
				t.Errorf("after %d crashes the work ran %d times", crashes, runs)
			}
		})
	}
}

func TestTrackerRunsOnceWhileKeysRetireAndCrash(t *testing.T) {
	tracker := startTracker(t)
	runs := make([]atomic.Int32, *actortest.StressSteps)
	actortest.Stress(t, func(random *rand.Rand, i int, replies *actortest.Replies) {
		number, luck, arrived := i-random.IntN(min(i, 3)+1), random.IntN(20), replies.ExpectOne()
		id := strconv.Itoa(number)
		work := func(context.Context) (int, error) {
			if runs[number].Add(1) > 1 {
				t.Errorf("request %s ran twice", id)
			}
			return actortest.Unreliably(luck, number)
		}
		check := func(r Request[int], err error) bool {
			if err == nil && r.Value != number || err != nil && !actortest.IsAny(err, actortest.ErrUnlucky, messages.ErrCrashed, messages.ErrHalted, messages.ErrFailed) {
				t.Errorf("request %s got %d, %v", id, r.Value, err)
			}
			arrived()
			return true
		}
		if random.IntN(2) == 0 {
			check(tracker.Do(t.Context(), id, "", work, nil))
			return
		}
		_, _ = tracker.Do(t.Context(), id, "", work, check)
		for range random.IntN(8) * random.IntN(2) {
			tracker.keys.Send(id, actortest.Poison{})
		}
	})
	if err := tracker.env.Awake.Wait(t.Context()); err != nil || tracker.counters.Running.Load() != 0 {
		t.Errorf("%d claims are left: %v", tracker.counters.Running.Load(), err)
	}
}

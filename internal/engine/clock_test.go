package engine

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// warmClock returns a clock that counts cycles by now, if it ever will.
func warmClock() (*QuickClock, *Env) {
	clock, env := &QuickClock{}, &Env{epoch: time.Now()}
	clock.Start(env)
	for try := 0; try < 1000 && clock.counts && clock.rate.Load() == 0; try++ {
		time.Sleep(time.Millisecond)
		clock.Now()
	}
	return clock, env
}

func wantOnTime(t *testing.T, clock *QuickClock, env *Env) bool {
	t.Helper()
	const tolerance = int64(10 * time.Microsecond)
	before, quick, after := env.Now(), clock.Now(), env.Now()
	onTime := quick >= before-tolerance && quick <= after+tolerance
	if !onTime {
		t.Errorf("the quick clock says %d between %d and %d", quick, before, after)
	}
	return onTime
}

func TestTheQuickClockFollowsTheExactOne(t *testing.T) {
	clock, env := warmClock()
	var readers sync.WaitGroup
	for range 8 {
		readers.Go(func() {
			for i := 0; i < 100_000 && wantOnTime(t, clock, env); i++ {
				if i%10_000 == 0 {
					time.Sleep(time.Millisecond)
				}
			}
		})
	}
	readers.Wait()
}

func TestTheQuickClockSurvivesAJumpOfTheCounter(t *testing.T) {
	clock, env := warmClock()
	for _, jump := range []time.Duration{-time.Hour, time.Hour} {
		clock.check()
		clock.offset.Add(int64(jump))
		wantOnTime(t, clock, env)
	}
}

func TestACounterWithAnUnlikelyRateIsNotUsed(t *testing.T) {
	for counted, used := range map[uint64]bool{0: false, 9e8: false, 3e9: true, 9e9: false} {
		var clock QuickClock
		clock.measureRate(0, 1)
		if clock.measureRate(int64(time.Second), 1+counted); used != (clock.rate.Load() != 0) {
			t.Errorf("%d cycles in a second give the rate %d", counted, clock.rate.Load())
		}
	}
}

func TestTheQuickClockIsExactUnderSynctest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clock, env := warmClock()
		time.Sleep(time.Hour)
		if clock.counts || clock.Now() != env.Now() {
			t.Errorf("it says %d at %d, and counts cycles: %t", clock.Now(), env.Now(), clock.counts)
		}
	})
}

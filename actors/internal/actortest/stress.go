package actortest

import (
	"errors"
	"flag"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// StressSteps is how long a stress test runs.
var StressSteps = flag.Int("steps", 1200, "operations by each goroutine of the stress tests")

const stressGoroutines = 8

// Replies fails the test unless each request gets exactly one.
type Replies struct {
	t    *testing.T
	open sync.WaitGroup
}

// ExpectOne returns the function to call with the reply.
func (r *Replies) ExpectOne() (arrived func()) {
	var count atomic.Int32
	r.open.Add(1)
	return func() {
		if count.Add(1) > 1 {
			r.t.Error("a request was answered twice")
			return
		}
		r.open.Done()
	}
}

// Stress runs step from several goroutines, and waits for all replies. One that is lost hangs the test.
func Stress(t *testing.T, step func(random *rand.Rand, i int, replies *Replies)) {
	replies := &Replies{t: t}
	var senders sync.WaitGroup
	for seed := range uint64(stressGoroutines) {
		senders.Go(func() {
			random := rand.New(rand.NewPCG(seed, 1))
			for i := range *StressSteps {
				step(random, i, replies)
			}
		})
	}
	senders.Wait()
	replies.open.Wait()
}

// ErrUnlucky is the failure of unreliable work.
var ErrUnlucky = errors.New("unlucky")

// Unreliably ends work as the luck, from 0 to 19, has it.
func Unreliably(luck, value int) (int, error) {
	switch luck {
	case 0:
		panic("unlucky")
	case 1:
		runtime.Goexit()
	case 2:
		return 0, ErrUnlucky
	case 3:
		time.Sleep(100 * time.Microsecond)
	}
	return value, nil
}

// IsAny reports whether err matches one of the targets.
func IsAny(err error, targets ...error) bool {
	for _, target := range targets {
		if errors.Is(err, target) {
			return true
		}
	}
	return false
}

// Package actortest is what the tests of the key actors share: a runtime's
// surroundings, a message that crashes its receiver, and a stress harness.
package actortest

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/internal/engine"
)

// Poison is a message that no actor expects, so it crashes its receiver.
type Poison struct{}

// NewEnv returns the surroundings of a runtime.
func NewEnv() *engine.Env { return engine.New(nil, nil, "test", time.Second) }

// CloseWith closes as a runtime does when the test ends.
func CloseWith(t *testing.T, env *engine.Env, abort func(), stop func() error) {
	t.Cleanup(func() {
		env.BeginClosing()
		env.BeginAborting()
		abort()
		env.EndLifetime()
		if err := stop(); err != nil {
			t.Error(err)
		}
		_ = env.AwaitWorkers(context.Background())
		if awake := env.Awake.Count(); awake != 0 {
			t.Errorf("%d keys are awake after the end", awake)
		}
	})
}

// Answer is what a request got.
type Answer struct {
	Value int
	Err   error
}

// Crash calls send so many times, and lets each crash run its course.
func Crash(times int, send func()) {
	for range times {
		send()
		synctest.Wait()
	}
}

// Expect checks the next answer.
func Expect(t *testing.T, answers chan Answer, value int, err error) {
	t.Helper()
	if got := <-answers; got.Value != value || !errors.Is(got.Err, err) {
		t.Fatalf("answer = %v, want %d, %v", got, value, err)
	}
}

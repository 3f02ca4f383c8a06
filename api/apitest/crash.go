package apitest

import (
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/engine"
)

// Moment says when in a step a request crashes.
type Moment int

// The moments of a step, in their order.
const (
	// Before is before the step has begun.
	Before Moment = iota
	// Begun is in the step, before its function is called. The retry cannot tell it from [In].
	Begun
	// In is in the step, once its function has had its effect. The result is not recorded.
	In
	// After is once the result is recorded.
	After
)

var moments = [...]struct {
	name string
	at   engine.Moment
}{{"before", engine.BeforeStep}, {"begun", engine.BeforeEffect}, {"in", engine.AfterEffect}, {"after", engine.AfterStep}}

// Crash makes the next request that reaches that moment of the step crash, in any tracker or
// middleware of the runtime. The test fails if none does. Each call stands for one crash.
func Crash(t testing.TB, rt *api.Runtime, when Moment, step string) {
	t.Helper()
	if when < Before || when > After {
		t.Fatalf("apitest.Crash: %d is no Moment", when)
	}
	r, planned := rehearsalOf(rt), &crash{step, moments[when].at}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.planned = append(r.planned, planned)
	t.Cleanup(func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if slices.Contains(r.planned, planned) {
			t.Errorf("no request came to the crash %q of step %q; the steps that began are %q", moments[when].name, step, r.steps)
		}
	})
}

// EveryCrash runs the test without a crash, and then as a subtest for each moment of
// each step that finished in that run. Each run gets a runtime of its own, as from [Start].
//
// The test makes its request, retries it once, and checks that each effect happened once. If
// a step has neither Check nor Repeatable, two of its crashes leave the request halted.
// The steps must have the same names in every run, and the test must not call t.Parallel.
func EveryCrash(t *testing.T, test func(t *testing.T, rt *api.Runtime)) {
	t.Helper()
	// This run is no subtest, or the flag -run could skip it and leave the steps unknown.
	rt := Start(t, api.Config{})
	first := rehearsalOf(rt)
	test(t, rt)
	first.mu.Lock()
	steps := slices.Clone(first.finished)
	first.mu.Unlock()
	if t.Failed() {
		return
	}
	if len(steps) == 0 {
		t.Fatal("apitest.EveryCrash: the test finished no step in the runtime that it was given")
	}
	for _, step := range steps {
		for when, moment := range moments {
			t.Run(moment.name+" "+step, func(t *testing.T) {
				rt := Start(t, api.Config{})
				Crash(t, rt, Moment(when), step)
				test(t, rt)
			})
		}
	}
}

type crash struct {
	step string
	at   engine.Moment
}

// rehearsal is one runtime's crashes.
type rehearsal struct {
	mu              sync.Mutex
	planned         []*crash
	steps, finished []string
	// withheld has the steps whose latest try crashed before its effect.
	withheld map[string]bool
}

func rehearsalOf(rt *api.Runtime) *rehearsal {
	return (*registry.Registry)(rt).Env().Rehearse(&rehearsal{withheld: map[string]bool{}}).(*rehearsal)
}

// Interrupt implements [engine.Rehearsal].
func (r *rehearsal) Interrupt(step string, at engine.Moment) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Contains(r.steps, step) {
		r.steps = append(r.steps, step)
	}
	if at == engine.AfterStep && !slices.Contains(r.finished, step) {
		r.finished = append(r.finished, step)
	}
	due := slices.IndexFunc(r.planned, func(c *crash) bool { return *c == crash{step, at} })
	if at == engine.BeforeEffect {
		r.withheld[step] = due >= 0
	}
	if due < 0 {
		return nil
	}
	r.planned = slices.Delete(r.planned, due, due+1)
	return fmt.Errorf("%w, as the test had planned", api.ErrCrashed)
}

// Withheld implements [engine.Rehearsal].
func (r *rehearsal) Withheld(step string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.withheld[step]
}

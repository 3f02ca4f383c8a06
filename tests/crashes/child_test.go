//go:build unix

package crashes

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"os"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/tests/internal/children"
)

const (
	planVariable = "KEYACTOR_TEST_PLAN"
	// stopped is what a child says at its boundary.
	stopped = "stopped"
)

// job is how a child comes to run the request.
type job string

const (
	doing job = "Do"
	// A child that resumes or reconciles first makes the request halt after one step.
	resuming    job = "resume"
	reconciling job = "Reconcile"
	transacting job = "Transact"
)

// A plan tells a process what to do, and where to stop.
type plan struct {
	Backend backend
	// Location is the store's. Provider is the file of the calls that the provider has had.
	Location, Provider string

	Node string
	Job  job
	Kind kind
	At   boundary
	// Pace is a child's lease, and half of CheckAfter.
	Pace time.Duration
	// ShortIdleLimit has PostgreSQL end a transaction that is idle for Pace. Otherwise
	// it never does, so that no test passes or fails by that limit.
	ShortIdleLimit bool
	// FailsLate makes the work return an error of its own in place of its last step.
	FailsLate bool
}

func TestMain(m *testing.M) {
	if text := os.Getenv(planVariable); text != "" {
		var p plan
		must(0, json.Unmarshal([]byte(text), &p))
		children.Await(answerOf(p.carryOut(context.Background())))
		return
	}
	// The tests mostly wait for leases, so more of them fit than there are cores.
	must(0, flag.Set("test.parallel", "6"))
	os.Exit(pgtest.Run(m))
}

func (p plan) spawn(t *testing.T) *children.Process {
	return children.Spawn(t, planVariable+"="+string(must(json.Marshal(p))))
}

func (p plan) carryOut(ctx context.Context) (api.Outcome[string], error) {
	lease := p.Pace
	if p.Job == transacting {
		lease = longLease
	}
	s := open(p, func(boundary) { children.Await(stopped) }).serve(p, lease)
	s.reach(beforeCall)
	switch p.Job {
	case transacting:
		return s.transact(ctx)
	case resuming, reconciling:
		if outcome, err := s.do(ctx, s.interrupted); !errors.Is(err, errOwn) {
			return outcome, err
		}
	}
	if p.Job != reconciling {
		return s.do(ctx, s.checkout)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	return api.Outcome[string]{}, s.tracker.Reconcile(ctx, func(ctx context.Context, halted api.Status[string]) (string, error) {
		defer cancel()
		return s.settle(ctx, halted)
	}, api.ReconcileOptions{})
}

// The answers that are not values.
const (
	halted     = "halted"
	conflict   = "conflict"
	storeError = "store error"
	canceled   = "canceled"
)

func answerOf(outcome api.Outcome[string], err error) string {
	switch {
	case err == nil:
		return outcome.Value
	case errors.Is(err, api.ErrHalted):
		return halted
	case errors.Is(err, api.ErrConflict):
		return conflict
	case errors.Is(err, api.ErrStore):
		return storeError
	case errors.Is(err, context.Canceled):
		return canceled
	}
	return "error: " + err.Error()
}

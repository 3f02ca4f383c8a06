//go:build unix

package crashes

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/tests/internal/children"
)

// The request has three steps. Only the charge is interrupted.
const (
	orderID      = "order"
	orderDetails = "two lamps"

	reserve, charge, notify = "reserve", "charge", "notify"
	owner, successor        = "owner", "successor"
)

// errOwn is an error of the work's, and not of a step's.
var errOwn = errors.New("the template is missing")

// kind is the kind of the charge's step.
type kind string

const (
	plain         kind = "plain"
	repeatable    kind = "Repeatable"
	checked       kind = "Check"
	transactional kind = "TxStep"
)

// A boundary is a place in the request where a process can be stopped.
type boundary string

const (
	beforeCall    boundary = "before the call"
	afterTakeover boundary = "after the takeover"
	beforeRecord  boundary = "before its record"
	// A Repeatable step has no record of its start.
	afterStart   boundary = "after the record of its start"
	beforeEffect boundary = "before its effect"
	afterEffect  boundary = "after its effect"
	// Only PostgreSQL has a gap between keyactor's last statement and the commit.
	beforeCommit  boundary = "before COMMIT"
	afterCommit   boundary = "after COMMIT"
	afterRecord   boundary = "after its record"
	beforeOutcome boundary = "before the outcome"
	afterOutcome  boundary = "after the outcome"
)

// A service is one process's part in the request. A step's result is the name of
// the service that ran it, so the request's value tells whose effects count.
type service struct {
	*database
	plan
	runtime *api.Runtime
	tracker *api.Tracker[string]
}

func (d *database) serve(p plan, lease time.Duration) *service {
	// On a loaded machine, a slow store must not pass for a broken one.
	s := &service{database: d, plan: p, runtime: must(api.Start(api.Config{Node: p.Node, StoreTimeout: patience}))}
	s.tracker = must(api.NewTracker(s.runtime, "orders", api.TrackerOptions[string]{Store: d, Lease: lease, Resumable: true}))
	return s
}

func (s *service) do(ctx context.Context, work func(context.Context) (string, error)) (api.Outcome[string], error) {
	return s.tracker.Do(api.WithDetails(ctx, orderDetails), orderID, "fingerprint", work)
}

func (s *service) checkout(ctx context.Context) (string, error) {
	reserved, err := s.plainStep(ctx, reserve)
	if err != nil {
		return "", err
	}
	charged, err := s.charge(ctx)
	if err != nil {
		return "", err
	}
	if s.reach(afterRecord); s.FailsLate {
		return "", errOwn
	}
	notified, err := s.plainStep(ctx, notify)
	return value(reserved, charged, notified), err
}

func value(results ...string) string { return strings.Join(results, ",") }

// interrupted is a checkout that halts after its first step.
func (s *service) interrupted(ctx context.Context) (string, error) {
	if _, err := s.plainStep(ctx, reserve); err != nil {
		return "", err
	}
	return "", api.Unknown(errOwn)
}

func (s *service) settle(ctx context.Context, halted api.Status[string]) (string, error) {
	if halted.Details != orderDetails {
		return "", fmt.Errorf("the details are %q", halted.Details)
	}
	return s.checkout(ctx)
}

func (s *service) plainStep(ctx context.Context, name string) (string, error) {
	return api.Step(ctx, name, func(ctx context.Context) (string, error) { return s.callProvider(ctx, name), nil }, api.StepOptions[string]{})
}

// callProvider has an effect whatever has become of ctx, like a call that is already on its way.
func (s *service) callProvider(ctx context.Context, step string) string {
	children.Log(s.Provider, step, s.Node, api.StepKey(ctx))
	return s.Node
}

func (s *service) askProvider(ctx context.Context) (string, bool, error) {
	for _, call := range children.Logged(s.Provider)[charge] {
		if node, key, _ := strings.Cut(call, " "); key == api.StepKey(ctx) {
			return node, true, nil
		}
	}
	return "", false, nil
}

func (s *service) charge(ctx context.Context) (string, error) {
	var options api.StepOptions[string]
	s.starting.Store(s.Kind != repeatable)
	switch s.Kind {
	case transactional:
		return api.TxStep(ctx, s.transactor, charge, s.chargeIn)
	case checked:
		options.Check, options.CheckAfter = s.askProvider, 2*s.Pace
	case repeatable:
		options.Repeatable = true
		s.reach(beforeRecord)
	}
	return api.Step(ctx, charge, func(ctx context.Context) (string, error) {
		s.reach(beforeEffect)
		defer s.reach(afterEffect)
		return s.callProvider(ctx, charge), nil
	}, options)
}

func (s *service) chargeIn(ctx context.Context, tx execute) (string, error) {
	s.reachInTransaction(beforeEffect)
	if err := tx(ctx, "INSERT INTO charges (node) VALUES ($1)", s.Node); err != nil {
		return "", err
	}
	s.reachInTransaction(afterEffect)
	return s.Node, nil
}

func (s *service) transact(ctx context.Context) (api.Outcome[string], error) {
	return api.Transact(ctx, s.tracker, s.transactor, orderID, "fingerprint", s.chargeIn)
}

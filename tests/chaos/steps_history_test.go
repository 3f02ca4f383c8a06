package chaos

import (
	"context"
	"database/sql"
	"errors"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/sqlite"
)

var stepNames = []string{once: "once", checked: "checked", repeatable: "repeatable", transactional: "transactional"}

type stepsNode struct {
	*api.Tracker[int64]
	// db is nil in memory, where the request has no TxStep.
	db store.Transactor[*sql.Tx]
}

type stepsClient struct {
	history[stepsEvent]
	t       *testing.T
	nodes   []stepsNode
	numbers atomic.Int64
}

func (c *stepsClient) note(key int, call int64, e stepsEvent, err error) {
	if e.refused = errors.Is(err, api.ErrConflict); err != nil && !e.refused {
		c.t.Errorf("%+v: %v", e, err)
	}
	e.raced, e.at = e.refused && strings.Contains(err.Error(), "changed meanwhile"), now()
	c.add(key, call, c.stamp(), e)
}

func event(what string, step requestStep) stepsEvent {
	step.what = what
	return stepsEvent{requestStep: step}
}

// drawAnswer gives each of the three bad answers once in odds.
func drawAnswer(random *rand.Rand, odds int) answer {
	if drawn := givesError + answer(random.IntN(odds)); drawn <= saysUnknown {
		return drawn
	}
	return givesValue
}

func (a answer) give(value int64, random *rand.Rand) (int64, error) {
	dawdle(random.IntN(8))
	switch a {
	case givesError:
		return 0, errUnlucky
	case saysNothingHappened:
		return 0, api.Retryable(errUnlucky)
	case saysUnknown:
		// It crashes two times in three.
		return 0, api.Unknown(fate(random.IntN(int(succeeds))).meet())
	}
	return value, nil
}

// An attempt is one call of a request's work.
type attempt struct {
	*stepsClient
	node   stepsNode
	random *rand.Rand
	key    int
	claim  int64
	end    answer
	// ended is zero unless the work was called.
	ended int64
}

func (a *attempt) work(ctx context.Context, call int64, began stepsEvent) (int64, error) {
	a.claim, a.end = a.numbers.Add(1), saysUnknown
	began.claim = a.claim
	a.note(a.key, call, began, nil)
	defer func() { a.ended = a.stamp() }()
	// Each key has its steps in another order. The work may stop early, and may swallow an error.
	for i := range stepKinds {
		kind := (i + stepKind(a.key)) % stepKinds
		if kind == transactional && a.node.db == nil {
			continue
		}
		if a.random.IntN(12) == 0 || a.runStep(ctx, kind) != nil {
			break
		}
	}
	a.end = drawAnswer(a.random, 5)
	return a.end.give(a.claim, a.random)
}

func (a *attempt) runStep(ctx context.Context, kind stepKind) (err error) {
	call, e := a.stamp(), event("step", requestStep{claim: a.claim})
	e.kind, e.calledAt, e.own, e.failed = kind, now(), a.numbers.Add(1), true
	defer func() { a.note(a.key, call, e, nil) }()
	// A checked step goes wrong more often, as only then is it asked about.
	odds := [...]int{once: 9, checked: 4, repeatable: 9, transactional: 9}[kind]
	run := func(ctx context.Context) (int64, error) {
		e.key, e.run = api.StepKey(ctx), drawAnswer(a.random, odds)
		return e.run.give(e.own, a.random)
	}
	options := api.StepOptions[int64]{Repeatable: kind == repeatable}
	if kind == checked {
		options.CheckAfter, options.Check = checkAfter, func(ctx context.Context) (int64, bool, error) {
			e.key, e.check = api.StepKey(ctx), drawAnswer(a.random, 6)
			if a.random.IntN(2) == 0 {
				e.check = saysNothingHappened
			}
			if e.check == saysNothingHappened {
				return 0, false, nil
			}
			value, err := e.check.give(e.own, a.random)
			return value, true, api.Retryable(err)
		}
	}
	if kind == transactional {
		e.value, err = api.TxStep(ctx, a.node.db, stepNames[kind], func(ctx context.Context, _ *sql.Tx) (int64, error) { return run(ctx) })
	} else {
		e.value, err = api.Step(ctx, stepNames[kind], run, options)
	}
	e.failed = err != nil
	e.unrun = e.run == notCalled && isAny(err, context.DeadlineExceeded, context.Canceled)
	return err
}

func (a *attempt) do(fingerprint string) {
	call := a.stamp()
	outcome, err := a.node.Do(a.t.Context(), strconv.Itoa(a.key), fingerprint, func(ctx context.Context) (int64, error) {
		return a.work(ctx, call, event("began", requestStep{fingerprint: fingerprint}))
	})
	state := completed
	switch {
	case errors.Is(err, api.ErrMismatch):
		state, err = messages.StateMismatch, nil
	case errors.Is(err, api.ErrHalted):
		state, err = halted, nil
	case errors.Is(err, errUnlucky) && a.end == saysNothingHappened:
		state, err = unknown, nil
	case isAny(err, api.ErrFailed, errUnlucky):
		state, err = failed, nil
	}
	if a.ended == 0 {
		a.note(a.key, call, event("saw", requestStep{state: state, fingerprint: fingerprint, value: outcome.Value}), err)
	} else {
		a.noteEnd(requestStep{state: state, value: outcome.Value}, err)
	}
}

func (a *attempt) noteEnd(told requestStep, err error) {
	e := event("ended", told)
	e.claim, e.end = a.claim, a.end
	a.note(a.key, a.ended, e, err)
}

// reconcile settles one request at most. Its time may run out in the middle.
func (a *attempt) reconcile() {
	ctx, cancel := context.WithTimeout(a.t.Context(), time.Millisecond)
	defer cancel()
	call := a.stamp()
	err := a.node.Reconcile(ctx, func(ctx context.Context, halted api.Status[int64]) (int64, error) {
		defer cancel()
		a.key = must(strconv.Atoi(halted.ID))
		return a.work(ctx, call, stepsEvent{requestStep: requestStep{what: "began"}, reconciles: true})
	}, api.ReconcileOptions{Concurrency: 1})
	if !errors.Is(err, ctx.Err()) {
		a.t.Errorf("Reconcile: %v", err)
	}
	if a.ended != 0 {
		a.noteEnd(requestStep{value: a.claim}, nil)
	}
}

func (c *stepsClient) step(client int, random *rand.Rand) {
	node, key := c.nodes[client%len(c.nodes)], random.IntN(historyKeys)
	a := &attempt{stepsClient: c, node: node, random: random, key: key}
	ctx, id, call, value := c.t.Context(), strconv.Itoa(key), c.stamp(), c.numbers.Add(1)
	switch choice := random.IntN(100); {
	case choice < 45:
		a.do("usual")
	case choice < 48:
		a.do("other")
	case choice < 58:
		a.reconcile()
	case choice < 62:
		status, err := node.Lookup(ctx, id)
		c.note(key, call, event("saw", requestStep{state: status.State, value: status.Value}), err)
	case choice < 72:
		steps, err := node.Steps(ctx, id)
		e := event("listed", requestStep{})
		for _, step := range steps {
			e.listed[slices.Index(stepNames, step.Name)] = step.State
		}
		c.note(key, call, e, err)
	case choice < 75:
		c.note(key, call, event("Resolve", requestStep{value: value}), node.Resolve(ctx, id, value))
	case choice < 87:
		e := event("ResolveStep", requestStep{value: value})
		e.kind = stepKind(random.IntN(int(stepKinds)))
		c.note(key, call, e, api.ResolveStep(ctx, node.Tracker, id, stepNames[e.kind], value, api.StepOptions[int64]{}))
	default:
		c.note(key, call, event("Release", requestStep{}), node.Release(ctx, id))
	}
}

// wantNoneStuck checks what the model cannot: that a person and one retry finish whatever is left.
func (c *stepsClient) wantNoneStuck() {
	ctx, node := c.t.Context(), c.nodes[0]
	for key := range historyKeys {
		switch status := must(node.Lookup(ctx, strconv.Itoa(key))); status.State {
		case halted:
			must(0, node.Release(ctx, status.ID))
			must(node.Do(ctx, status.ID, status.Fingerprint, func(context.Context) (int64, error) { return 0, nil }))
		case processing:
			c.t.Errorf("request %d is left processing", key)
		}
	}
}

func (c *stepsClient) coverage() coverage {
	counts := coverage{}
	count := func(what string, happened bool) {
		if counts[what] += 0; happened {
			counts[what]++
		}
	}
	for _, operations := range c.byKey {
		for _, operation := range operations {
			e := operation.Input.(stepsEvent)
			for _, ruling := range []string{"Release", "Resolve", "ResolveStep"} {
				count("a "+ruling, e.what == ruling && !e.refused)
			}
			count("a Reconcile", e.reconciles)
			count("a replayed step", e.what == "step" && !e.failed && e.value != e.own)
			count("a Check that finds its step", e.check == givesValue)
			count("a Check that comes too early", e.check == saysNothingHappened && e.run == notCalled && !e.unrun)
			count("a run after a Check", e.check != notCalled && e.run != notCalled)
			count("an ID that its work frees", e.what == "ended" && e.end == saysNothingHappened && e.state == unknown)
		}
	}
	return counts
}

func TestHistoriesWithStepsFitAPlainModel(t *testing.T) {
	test := func(t *testing.T, seed uint64, runtimes int, open func() (store.Store, store.Transactor[*sql.Tx])) coverage {
		system, c := newSystem(t), &stepsClient{t: t}
		for range runtimes {
			s, db := open()
			options := api.TrackerOptions[int64]{Store: s, Retention: lifetime, Resumable: true}
			c.nodes = append(c.nodes, stepsNode{must(api.NewTracker(start(t, api.Config{System: system}), "tracker", options)), db})
		}
		play(t, system, seed, c.step)
		check(t, &c.history, applyToResumable)
		c.wantNoneStuck()
		return c.coverage()
	}
	t.Run("in memory", func(t *testing.T) {
		eachSeed(t, func(t *testing.T, seed uint64) coverage {
			return test(t, seed, 1, func() (store.Store, store.Transactor[*sql.Tx]) { return nil, nil })
		})
	})
	t.Run("two runtimes on one SQLite file", func(t *testing.T) {
		eachSeed(t, func(t *testing.T, seed uint64) coverage {
			path := filepath.Join(t.TempDir(), "keys.db")
			return test(t, seed, 2, func() (store.Store, store.Transactor[*sql.Tx]) {
				file, db := must(sqlite.Open(t.Context(), path, sqlite.Options{})), must(sql.Open("sqlite", path))
				t.Cleanup(func() { must(0, errors.Join(db.Close(), file.Close())) })
				return file, file.SQL(db)
			})
		})
	})
}

package chaos

import (
	"context"
	"errors"
	"math/rand/v2"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store/sqlite"
)

const (
	unknown    = messages.StateUnknown
	processing = messages.StateProcessing
	completed  = messages.StateCompleted
	failed     = messages.StateFailed
	halted     = messages.StateHalted
)

// request is the model of an ID. Claims and values are unique numbers.
type request struct {
	state        messages.State
	fingerprint  string
	claim, value int64
	expires      time.Duration
}

// requestStep is one thing that happened to an ID. Its state is what was seen or asked for.
type requestStep struct {
	what         string
	state        messages.State
	fingerprint  string
	claim, value int64
	// refused is true after ErrConflict.
	refused bool
	at      time.Duration
}

func applyToRequest(r request, step requestStep) (bool, request) {
	if (r.state == completed || r.state == failed) && step.at >= r.expires {
		r = request{}
	}
	var allowed bool
	switch step.what {
	case "claimed":
		return r.state == unknown, request{state: processing, fingerprint: step.fingerprint, claim: step.claim}
	case "saw":
		if step.fingerprint != "" && r.state != unknown && step.fingerprint != r.fingerprint {
			return step.state == messages.StateMismatch, r
		}
		return step.state == r.state && step.value == r.value, r
	case "settled", "context ended":
		allowed = r.claim == step.claim && (r.state == processing || r.state == halted && step.state != halted)
	case "operator":
		allowed = r.state == halted || r.state == failed && step.state == unknown
	}
	switch {
	case !allowed:
		return step.refused || step.what == "context ended", r
	case step.state == unknown:
		return !step.refused, request{}
	case step.state == completed:
		r.value = step.value
	}
	r.state, r.claim, r.expires = step.state, step.claim, step.at+lifetime
	return !step.refused, r
}

type trackerClient struct {
	history[requestStep]
	t        *testing.T
	trackers []*api.Tracker[int64]
	numbers  atomic.Int64
}

func (c *trackerClient) note(key int, call int64, step requestStep, err error) {
	if step.refused = errors.Is(err, api.ErrConflict); err != nil && !step.refused {
		c.t.Errorf("%+v: %v", step, err)
	}
	step.at = now()
	c.add(key, call, c.stamp(), step)
}

var stateAfter = map[fate]messages.State{fails: failed, panics: halted, exits: halted, succeeds: completed}

func (c *trackerClient) do(tracker *api.Tracker[int64], key int, fingerprint string, random *rand.Rand) {
	call, own, end, pace := c.stamp(), c.numbers.Add(1), drawFate(random, 8), random.IntN(4)
	var workEnded int64
	outcome, err := tracker.Do(c.t.Context(), strconv.Itoa(key), fingerprint, func(context.Context) (int64, error) {
		c.note(key, call, requestStep{what: "claimed", fingerprint: fingerprint, claim: own}, nil)
		dawdle(pace)
		workEnded = c.stamp()
		return own, end.meet()
	})
	state := completed
	switch {
	case errors.Is(err, api.ErrMismatch):
		state, err = messages.StateMismatch, nil
	case errors.Is(err, api.ErrHalted):
		state, err = halted, nil
	case isAny(err, api.ErrFailed, errUnlucky):
		state, err = failed, nil
	}
	if workEnded == 0 {
		c.note(key, call, requestStep{what: "saw", state: state, fingerprint: fingerprint, value: outcome.Value}, err)
		return
	}
	if state != stateAfter[end] || outcome.Replayed {
		c.t.Errorf("work with fate %d gave %v, %+v", end, state, outcome)
	}
	c.note(key, workEnded, requestStep{what: "settled", state: state, claim: own, value: outcome.Value}, err)
}

// track settles its claim twice, so that late and stale settlements are tried too.
func (c *trackerClient) track(tracker *api.Tracker[int64], key int, fingerprint string, random *rand.Rand) {
	ctx, cancel := context.WithCancel(c.t.Context())
	defer cancel()
	call, own := c.stamp(), c.numbers.Add(1)
	status, claim, err := tracker.Track(ctx, strconv.Itoa(key), fingerprint)
	if claim == nil {
		c.note(key, call, requestStep{what: "saw", state: status.State, fingerprint: fingerprint, value: status.Value}, err)
		return
	}
	c.note(key, call, requestStep{what: "claimed", fingerprint: fingerprint, claim: own}, err)
	for range 2 {
		dawdle(random.IntN(3))
		call, step := c.stamp(), requestStep{what: "settled", claim: own}
		switch random.IntN(5) {
		case 0:
			step.state, step.value, err = completed, own, claim.Complete(ctx, own)
		case 1:
			step.state, err = failed, claim.Fail(ctx, errUnlucky)
		case 2:
			step.state, err = unknown, claim.Release(ctx)
		case 3:
			step.state, err = halted, claim.Halt(ctx, "unlucky")
		default:
			cancel()
			step = requestStep{what: "context ended", state: halted, claim: own, at: now()}
			// The halt is done before the clock moves, unless it has to wait for the file's lock.
			time.Sleep(5 * time.Millisecond)
			c.add(key, call, c.stamp(), step)
			continue
		}
		c.note(key, call, step, err)
	}
}

func (c *trackerClient) step(client int, random *rand.Rand) {
	tracker, key, fingerprint := c.trackers[client%len(c.trackers)], random.IntN(historyKeys), "usual"
	if random.IntN(8) == 0 {
		fingerprint = "other"
	}
	ctx, id, call := c.t.Context(), strconv.Itoa(key), c.stamp()
	switch choice := random.IntN(100); {
	case choice < 30:
		c.do(tracker, key, fingerprint, random)
	case choice < 60:
		c.track(tracker, key, fingerprint, random)
	case choice < 72:
		status, err := tracker.Lookup(ctx, id)
		c.note(key, call, requestStep{what: "saw", state: status.State, value: status.Value}, err)
	case choice < 82:
		value := c.numbers.Add(1)
		c.note(key, call, requestStep{what: "operator", state: completed, value: value}, tracker.Resolve(ctx, id, value))
	default:
		c.note(key, call, requestStep{what: "operator", state: unknown}, tracker.Release(ctx, id))
	}
}

func TestTrackerHistoriesFitAPlainModel(t *testing.T) {
	test := func(t *testing.T, seed uint64, runtimes int, options func() api.TrackerOptions[int64]) coverage {
		system := newSystem(t)
		c := &trackerClient{t: t}
		for range runtimes {
			options := options()
			options.Retention = lifetime
			c.trackers = append(c.trackers, must(api.NewTracker(start(t, api.Config{System: system}), "tracker", options)))
		}
		play(t, system, seed, c.step)
		check(t, &c.history, applyToRequest)
		s := c.trackers[0].Stats()
		return coverage{"replays": s.Replays, "halts": s.Halts, "mismatches": s.Mismatches}
	}
	t.Run("in memory", func(t *testing.T) {
		eachSeed(t, func(t *testing.T, seed uint64) coverage {
			return test(t, seed, 1, func() api.TrackerOptions[int64] { return api.TrackerOptions[int64]{} })
		})
	})
	t.Run("two runtimes on one SQLite file", func(t *testing.T) {
		eachSeed(t, func(t *testing.T, seed uint64) coverage {
			path := filepath.Join(t.TempDir(), "keys.db")
			return test(t, seed, 2, func() api.TrackerOptions[int64] {
				file := must(sqlite.Open(t.Context(), path, sqlite.Options{}))
				t.Cleanup(func() { must(0, file.Close()) })
				return api.TrackerOptions[int64]{Store: file}
			})
		})
	})
}

package durable

import (
	"context"
	"errors"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/tests/internal/children"
)

const (
	kills      = 36
	callers    = 8
	childLease = 200 * time.Millisecond
)

func init() {
	roles["payer"] = payUntilKilled
	roles["holder"] = func(ctx context.Context, c *child) {
		tracker := must(api.NewTracker(c.Runtime, "orders", orderOptions{Store: c.store, Lease: childLease}))
		must(tracker.Do(ctx, "a", "", func(context.Context) (string, error) {
			children.Await("working")
			return "", nil
		}))
	}
}

// payUntilKilled sends its own requests, each twice at once, and those of the child before it again.
func payUntilKilled(ctx context.Context, c *child) {
	tracker := must(api.NewTracker(c.Runtime, "orders", orderOptions{Store: c.store, Lease: childLease}))
	effect, acknowledge := c.log("effects"), c.log("acks")
	send := func(round, caller int) {
		random := rand.New(rand.NewPCG(uint64(round), uint64(caller)))
		for n := 0; ; n++ {
			id, pause := strconv.Itoa(round)+"-"+strconv.Itoa(caller)+"-"+strconv.Itoa(n), time.Duration(random.IntN(1000))*time.Microsecond
			outcome, err := tracker.Do(ctx, id, "", func(context.Context) (string, error) {
				effect(id, c.node)
				time.Sleep(pause)
				return c.node, nil
			})
			if !errors.Is(err, api.ErrHalted) {
				acknowledge(id, must(outcome, err).Value)
			}
		}
	}
	round := must(strconv.Atoi(strings.TrimPrefix(c.node, "child-")))
	for caller := range callers {
		go send(round, caller)
		go send(round, caller)
		go send(round-1, caller)
	}
	children.Await("ready")
}

func TestKilledProcessesRunNothingTwiceAndLoseNothing(t *testing.T) {
	const seed = 5
	path, random := newPath(t), rand.New(rand.NewPCG(seed, 0))
	// Two children live at a time, so that each kill has a survivor who wants the same IDs.
	var older *children.Process
	for round := 1; round <= kills; round++ {
		newer := spawn(t, "payer", path, "child-"+strconv.Itoa(round))
		if round%8 == 1 { // This one dies while it opens, or creates, the file.
			time.Sleep(time.Duration(random.IntN(20_000)) * time.Microsecond)
			newer.Kill()
			continue
		}
		newer.Expect("ready")
		time.Sleep(time.Duration(random.IntN(150_000)) * time.Microsecond)
		if older != nil {
			older.Kill()
		}
		older = newer
	}
	older.Kill()

	s := start(t, path)
	tracker := s.tracker(orderOptions{Lease: childLease})
	eventually(t, "every lost claim is halted", func() bool { return len(s.records(t, store.Query{Claimed: true})) == 0 })
	equal(t, "faults in the file", query(t, path, "SELECT count(*) FROM pragma_integrity_check WHERE integrity_check <> 'ok'"), 0)

	effects, acks, halted := logged(path, "effects"), logged(path, "acks"), 0
	for id, nodes := range effects {
		status := must(tracker.Lookup(t.Context(), id))
		switch {
		case len(nodes) > 1:
			t.Errorf("%s ran on %v", id, nodes)
		case status.State == messages.StateCompleted:
			equal(t, "the value of "+id, status.Value, nodes[0])
		case len(acks[id]) > 0:
			t.Errorf("%s was acknowledged, and is %v", id, status.State)
		default:
			halted++
			_, err := tracker.Do(t.Context(), id, "", forbidden[string](t))
			wantError(t, err, api.ErrHalted, "node "+nodes[0]+" was lost")
		}
	}
	for id, values := range acks {
		for _, value := range values {
			equal(t, "who ran "+id, effects[id], []string{value})
		}
	}
	t.Logf("seed %d: %d kills, %d requests ran, %d acknowledged, %d halted after their effect", seed, kills, len(effects), len(acks), halted)
	if len(acks) == 0 || halted == 0 {
		t.Error("the kills did not land among running requests")
	}
}

func TestTheNextStartAnnouncesAKilledRequestWithoutARetry(t *testing.T) {
	path := newPath(t)
	holder := spawn(t, "holder", path, "web-3")
	holder.Expect("working")
	holder.Kill()

	s, halts := start(t, path), make(chan messages.Event, 1)
	s.Subscribe(func(event messages.Event) { halts <- event }, messages.KindHalted)
	s.tracker(orderOptions{Lease: childLease})
	eventually(t, "the halt is announced", func() bool { return len(halts) > 0 })
	halt := (<-halts).(*messages.Halted)
	equal(t, "the halt", []string{halt.ID, halt.Node, halt.Reason}, []string{"a", "web-3", "node web-3 was lost: its lease ran out"})
}

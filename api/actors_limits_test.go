package api_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
)

func TestIdleActorsExpire(t *testing.T) {
	bubble(t, "after MaxIdle without any message", func(t *testing.T) {
		actors := scripted(start(t), counterOptions{MaxIdle: time.Minute})
		must(actors.Ask(t.Context(), "a", plus(1)))
		pass(59 * time.Second)
		isErr(t, errOf(actors.Ask(t.Context(), "a", func(context.Context, *counterTurn) (int, error) { return 0, errBoom })), errBoom)
		pass(59 * time.Second)
		counted(t, actors, "a", 1)
		pass(time.Minute + time.Millisecond)
		equal(t, "Stats", actors.Stats(), api.ActorStats{Turns: 3, Failures: 1, Expired: 1})
		counted(t, actors, "a", 0)
	})
	bubble(t, "but not during a long turn", func(t *testing.T) {
		actors, gate := scripted(start(t), counterOptions{MaxIdle: time.Minute}), make(gated)
		must(actors.Ask(t.Context(), "a", plus(1)))
		askingActor(t.Context(), actors, "a", gate.turn)
		pass(time.Hour)
		gate.give(1)
		counted(t, actors, "a", 2)
		pass(time.Hour)
		equal(t, "Keys", actors.Stats().Keys, 0)
	})
	bubble(t, "once OnExpire has succeeded, and before the next turn", func(t *testing.T) {
		gate := make(gated)
		var seen []string
		actors := scripted(start(t), counterOptions{MaxIdle: time.Minute, OnExpire: func(ctx context.Context, key string, state int) error {
			seen = append(seen, fmt.Sprint(key, state))
			return errOf(gate.work(ctx))
		}})
		must(actors.Ask(t.Context(), "a", plus(7)))
		for _, failure := range []func() (int, error){panics, exits, func() (int, error) { return 0, errBoom }} {
			gate.end(failure)
			equal(t, "Keys", actors.Stats().Keys, 1)
		}
		pass(time.Minute + time.Millisecond)
		next := askingActor(t.Context(), actors, "a", plus(1))
		equal(t, "the next turn waits", next.pending(), true)
		gate.give(0)
		equal(t, "the next reply", must(next.result()), 1)
		equal(t, "calls", strings.Join(seen, " "), "a7 a7 a7 a7")
		equal(t, "Expired", actors.Stats().Expired, 1)
	})
}

func TestActorsForgetIDsAfterRetention(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		actors := scripted(start(t), counterOptions{Retention: time.Hour, MaxIdle: time.Minute})
		must(actors.AskOnce(t.Context(), "a", "early", plus(5)))
		pass(30 * time.Minute)
		must(actors.AskOnce(t.Context(), "a", "late", plus(6)))
		equal(t, "a replay after the state has expired", must(actors.AskOnce(t.Context(), "a", "early", plus(1))), 5)
		pass(31 * time.Minute)
		equal(t, "a forgotten ID", must(actors.AskOnce(t.Context(), "a", "early", plus(1))), 1)
		equal(t, "a remembered ID", must(actors.AskOnce(t.Context(), "a", "late", plus(1))), 6)
		pass(2 * time.Hour)
		equal(t, "Stats", actors.Stats(), api.ActorStats{Turns: 3, Replays: 2, Expired: 3})
	})
}

func TestActorsRefuseAtTheirLimits(t *testing.T) {
	refused := func(t *testing.T, err error, limit string) {
		t.Helper()
		isErr(t, err, api.ErrOverloaded)
		equal(t, err.Error()+" names "+limit, strings.Contains(err.Error(), limit), true)
	}
	bubble(t, "MaxMailbox", func(t *testing.T) {
		actors, gate := scripted(start(t), counterOptions{MaxMailbox: 2}), make(gated)
		askingActor(t.Context(), actors, "a", gate.turn)
		isErr(t, actors.Tell(t.Context(), "a", plus(1)), nil)
		refused(t, actors.Tell(t.Context(), "a", plus(10)), "MaxMailbox")
		refused(t, errOf(actors.Ask(t.Context(), "a", plus(10))), "MaxMailbox")
		counted(t, actors, "b", 0)
		gate.give(1)
		counted(t, actors, "a", 2)
		equal(t, "Refused", actors.Stats().Refused, 2)
	})
	bubble(t, "MaxKeys", func(t *testing.T) {
		actors, gate := scripted(start(t), counterOptions{MaxKeys: 2}), make(gated)
		must(actors.Ask(t.Context(), "a", plus(1)))
		askingActor(t.Context(), actors, "b", gate.turn)
		refused(t, actors.Tell(t.Context(), "c", plus(1)), "MaxKeys")
		gate.fail(errBoom)
		must(actors.Ask(t.Context(), "c", plus(1)))
		refused(t, errOf(actors.Ask(t.Context(), "b", plus(1))), "MaxKeys")
		equal(t, "the state that was not evicted", must(actors.Ask(t.Context(), "a", deleting)), 1)
		synctest.Wait()
		counted(t, actors, "b", 0)
	})
	bubble(t, "MaxBytes of states", func(t *testing.T) {
		actors := scripted(start(t), api.ActorOptions[string, []byte]{MaxBytes: 10_000})
		resize := func(key string, size int) (int, error) {
			return actors.Ask(t.Context(), key, func(_ context.Context, turn *api.Turn[string, []byte]) (before int, _ error) {
				before, turn.State = len(turn.State), make([]byte, size)
				return before, nil
			})
		}
		must(resize("a", 6000))
		refused(t, errOf(resize("b", 6000)), "MaxBytes")
		refused(t, errOf(resize("a", 11_000)), "MaxBytes")
		equal(t, "Keys", settled(actors).Keys, 1)
		equal(t, "the size that stood", must(resize("a", 10)), 6000)
		equal(t, "the size of the refused key", must(resize("b", 6000)), 0)
	})
	bubble(t, "MaxBytes of replies", func(t *testing.T) {
		actors, done := scripted(start(t), counterOptions{MaxBytes: 10_000}), 0
		var err error
		for ; done < 1000; done++ {
			if _, err = actors.AskOnce(t.Context(), "a", fmt.Sprint(done), plus(1)); err != nil {
				break
			}
		}
		refused(t, err, "MaxBytes")
		counted(t, actors, "a", done)
		equal(t, "the first reply", must(actors.AskOnce(t.Context(), "a", "0", plus(1))), 1)
	})
	bubble(t, "MaxBytes of mail", func(t *testing.T) {
		gate := make(gated)
		actors := must(api.NewActors(start(t), "actors", func(ctx context.Context, _ *counterTurn, _ []byte) (int, error) {
			return gate.work(ctx)
		}, counterOptions{MaxBytes: 10_000}))
		isErr(t, actors.Tell(t.Context(), "a", make([]byte, 6000)), nil)
		refused(t, actors.Tell(t.Context(), "b", make([]byte, 6000)), "MaxBytes")
		gate.give(0)
		equal(t, "Keys", actors.Stats().Keys, 1)
		isErr(t, actors.Tell(t.Context(), "b", make([]byte, 6000)), nil)
	})
}

func TestActorsRefuseBadInput(t *testing.T) {
	rt := start(t)
	receive := func(context.Context, *counterTurn, int) (int, error) { return 0, nil }
	anyKey := must(api.NewActors(rt, "any", func(context.Context, *api.Turn[any, int], int) (func(), error) { return nil, nil }, api.ActorOptions[any, int]{}))
	type sockets struct{ All []chan int }
	for cause, err := range map[string]error{
		"receive is nil": errOf(api.NewActors[string, int, int, int](rt, "x", nil, counterOptions{})),
		"MaxIdle":        errOf(api.NewActors(rt, "x", receive, counterOptions{MaxIdle: -1})),
		"MaxKeys":        errOf(api.NewActors(rt, "x", receive, counterOptions{MaxKeys: -1})),
		"Lease":          errOf(api.NewActors(rt, "x", receive, counterOptions{Lease: 1})),
		"needs MaxIdle":  errOf(api.NewActors(rt, "x", receive, counterOptions{OnExpire: func(context.Context, string, int) error { return nil }})),
		"already used":   errOf(api.NewActors(rt, "any", receive, counterOptions{})),
		"set Clone":      errOf(api.NewActors(rt, "x", func(context.Context, *api.Turn[int, sockets], int) (int, error) { return 0, nil }, api.ActorOptions[int, sockets]{})),
		"holds a slice":  anyKey.Tell(t.Context(), []int{}, 0),
		"has 0 bytes":    errOf(anyKey.AskOnce(t.Context(), 1, "", 0)),
		"has 1025 bytes": errOf(anyKey.AskOnce(t.Context(), 1, strings.Repeat("x", 1025), 0)),
		"keeps replies":  errOf(anyKey.AskOnce(t.Context(), 1, "id", 0)),
	} {
		isErr(t, err, api.ErrInvalid)
		equal(t, err.Error()+" has "+cause, strings.Contains(err.Error(), cause), true)
	}
	equal(t, "Turns", anyKey.Stats().Turns, 0)
}

package api_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

// script is a message that says itself what its turn does.
type script[S any] func(context.Context, *api.Turn[string, S]) (int, error)

type (
	counters       = api.Actors[string, script[int], int]
	counterOptions = api.ActorOptions[string, int]
	counterTurn    = api.Turn[string, int]
)

func scripted[S any](rt *api.Runtime, options api.ActorOptions[string, S]) *api.Actors[string, script[S], int] {
	return must(api.NewActors(rt, "actors", func(ctx context.Context, turn *api.Turn[string, S], run script[S]) (int, error) {
		return run(ctx, turn)
	}, options))
}

func plus(n int) script[int] {
	return func(_ context.Context, turn *counterTurn) (int, error) {
		turn.State += n
		return turn.State, nil
	}
}

// turn adds what the gate gives.
func (g gated) turn(ctx context.Context, turn *counterTurn) (int, error) {
	n, err := g.work(ctx)
	turn.State += n
	return turn.State, err
}

func askingActor(ctx context.Context, actors *counters, key string, run script[int]) *later[int] {
	return begin(func() (int, error) { return actors.Ask(ctx, key, run) })
}

func counted(t *testing.T, actors *counters, key string, want int) {
	t.Helper()
	equal(t, "the state of "+key, must(actors.Ask(t.Context(), key, plus(0))), want)
}

// haltsARequest reports whether the error has the Unknown mark, by what a tracker makes of it.
func haltsARequest(t *testing.T, err error) bool {
	_, tracker := newTracker(t, api.TrackerOptions[int]{})
	return errors.Is(errOf(tracker.Do(t.Context(), "id", "", returning(0, err))), api.ErrHalted)
}

func TestActorsTakeTurns(t *testing.T) {
	bubble(t, "in order, without holding up other keys", func(t *testing.T) {
		actors, gate := scripted(start(t), counterOptions{}), make(gated)
		first := askingActor(t.Context(), actors, "a", gate.turn)
		var order []int
		for i := range 100 {
			isErr(t, actors.Tell(t.Context(), "a", func(context.Context, *counterTurn) (int, error) {
				order = append(order, i)
				return 0, nil
			}), nil)
		}
		last := askingActor(t.Context(), actors, "a", plus(1))
		counted(t, actors, "b", 0)
		equal(t, "turns before the first has ended", len(order), 0)
		equal(t, "Pending", actors.Stats().Pending, 102)
		gate.give(5)
		equal(t, "the first reply", must(first.result()), 5)
		equal(t, "the last reply", must(last.result()), 6)
		equal(t, "in order", len(order) == 100 && slices.IsSorted(order), true)
		stats := actors.Stats()
		equal(t, "Stats", stats, api.ActorStats{Turns: 103, Keys: 2, Bytes: stats.Bytes})
	})
	bubble(t, "with the values and the deadline of the caller", func(t *testing.T) {
		type label struct{}
		actors := scripted(start(t), counterOptions{})
		ctx, cancel := context.WithTimeout(context.WithValue(t.Context(), label{}, 7), time.Minute)
		defer cancel()
		seen := make(chan string, 1)
		look := func(ctx context.Context, _ *counterTurn) (int, error) {
			deadline, has := ctx.Deadline()
			seen <- fmt.Sprint(ctx.Value(label{}), has && time.Until(deadline) == time.Minute)
			return 0, nil
		}
		must(actors.Ask(ctx, "a", look))
		equal(t, "an Ask's value and deadline", <-seen, "7 true")
		isErr(t, actors.Tell(ctx, "a", look), nil)
		equal(t, "a Tell's value and deadline", <-seen, "7 false")
		isErr(t, errOf(actors.Ask(ctx, "a", func(ctx context.Context, _ *counterTurn) (int, error) {
			<-ctx.Done()
			seen <- ctx.Err().Error()
			return 0, ctx.Err()
		})), context.DeadlineExceeded)
		equal(t, "the turn's error", <-seen, context.DeadlineExceeded.Error())
	})
	bubble(t, "from the state that Init gives", func(t *testing.T) {
		failure := errBoom
		actors := scripted(start(t), counterOptions{Init: func(_ context.Context, key string) (int, error) { return len(key), failure }})
		isErr(t, errOf(actors.Ask(t.Context(), "four", plus(1))), errBoom)
		equal(t, "Keys", settled(actors).Keys, 0)
		failure = nil
		equal(t, "the reply", must(actors.Ask(t.Context(), "four", plus(1))), 5)
		failure = errBoom
		counted(t, actors, "four", 5)
	})
}

func settled[M any](actors *api.Actors[string, M, int]) api.ActorStats {
	synctest.Wait()
	return actors.Stats()
}

func TestCallerWhoLeavesAnActor(t *testing.T) {
	bubble(t, "while queued has no turn", func(t *testing.T) {
		actors, gate := scripted(start(t), counterOptions{}), make(gated)
		askingActor(t.Context(), actors, "a", gate.turn)
		ctx, leave := context.WithCancel(t.Context())
		queued := askingActor(ctx, actors, "a", plus(100))
		leave()
		isErr(t, errOf(queued.result()), context.Canceled)
		equal(t, "unknown", haltsARequest(t, queued.err), false)
		equal(t, "Pending", settled(actors).Pending, 1)
		gate.give(1)
		counted(t, actors, "a", 1)
	})
	bubble(t, "during the turn is told that it may count", func(t *testing.T) {
		actors, gate := scripted(start(t), counterOptions{}), make(gated)
		ctx, leave := context.WithCancel(t.Context())
		running := begin(func() (int, error) { return actors.AskOnce(ctx, "a", "id", gate.turn) })
		leave()
		isErr(t, errOf(running.result()), context.Canceled)
		equal(t, "unknown", haltsARequest(t, running.err), true)
		retry := begin(func() (int, error) { return actors.AskOnce(t.Context(), "a", "id", gate.turn) })
		gate.give(3)
		equal(t, "the retry's reply", must(retry.result()), 3)
		counted(t, actors, "a", 3)
	})
}

type room struct {
	Members map[string]int
	Log     []string
	Topic   *string
}

func cloneRoom(r room) room { return room{maps.Clone(r.Members), slices.Clone(r.Log), new(*r.Topic)} }

func TestFailedTurnLeavesTheStateAsItWas(t *testing.T) {
	type turn = api.Turn[string, room]
	failures := map[error]func() (int, error){errBoom: func() (int, error) { return 0, errBoom }, api.ErrCrashed: panics, fmt.Errorf("%w", api.ErrCrashed): exits}
	for name, options := range map[string]api.ActorOptions[string, room]{"CBOR": {}, "JSON": {Codec: api.JSONCodec[room]()}, "Clone": {Clone: cloneRoom}} {
		bubble(t, name, func(t *testing.T) {
			options.Init = func(context.Context, string) (room, error) {
				return room{map[string]int{"ann": 1}, []string{"hi"}, new("go")}, nil
			}
			actors := scripted(start(t), options)
			var leaked room
			unchanged := func(_ context.Context, turn *turn) (int, error) {
				if leaked = turn.State; fmt.Sprint(leaked.Members, leaked.Log, *leaked.Topic) != fmt.Sprint(map[string]int{"ann": 1}, []string{"hi"}, "go") {
					return 0, fmt.Errorf("the state is %v", leaked)
				}
				return 0, nil
			}
			must(actors.Ask(t.Context(), "a", unchanged))
			for want, fail := range failures {
				leaked.Members["reply"] = 1 // As a caller might, who got it in a reply.
				gate := make(gated)
				failing := begin(func() (int, error) {
					return actors.Ask(t.Context(), "a", func(ctx context.Context, turn *turn) (int, error) {
						turn.State.Members["bob"], turn.State.Log[0], *turn.State.Topic = 2, "changed", "rust"
						turn.Delete()
						return gate.work(ctx)
					})
				})
				queued := begin(func() (int, error) { return actors.Ask(t.Context(), "a", unchanged) })
				gate.end(fail)
				equal(t, "the error matches", errors.Is(want, api.ErrCrashed), errors.Is(errOf(failing.result()), api.ErrCrashed))
				equal(t, "failed", failing.err != nil, true)
				isErr(t, errOf(queued.result()), nil)
			}
			stats := settled(actors)
			equal(t, "Failures and Crashes", [2]int64{stats.Failures, stats.Crashes}, [2]int64{3, 2})
		})
	}
	bubble(t, "also if the state cannot be kept", func(t *testing.T) {
		actors := scripted(start(t), api.ActorOptions[string, []any]{})
		add := func(item any) script[[]any] {
			return func(_ context.Context, turn *api.Turn[string, []any]) (int, error) {
				turn.State = append(turn.State, item)
				return len(turn.State), nil
			}
		}
		must(actors.Ask(t.Context(), "a", add(1)))
		isErr(t, errOf(actors.Ask(t.Context(), "a", add(make(chan int)))), api.ErrInvalid)
		equal(t, "items", must(actors.Ask(t.Context(), "a", add(2))), 2)
	})
}

func TestActorThatWouldWaitForItself(t *testing.T) {
	ask := func(actors *counters, key string, run script[int]) script[int] {
		return func(ctx context.Context, _ *counterTurn) (int, error) { return actors.Ask(ctx, key, run) }
	}
	bubble(t, "directly or by way of a cache", func(t *testing.T) {
		rt := start(t)
		actors := scripted(rt, counterOptions{})
		isErr(t, errOf(actors.Ask(t.Context(), "a", ask(actors, "a", plus(1)))), api.ErrCycle)
		cache := newCache(t, rt, func(ctx context.Context, key string) (int, error) { return actors.Ask(ctx, key, plus(1)) }, options{})
		isErr(t, errOf(actors.Ask(t.Context(), "a", func(ctx context.Context, _ *counterTurn) (int, error) { return cache.Get(ctx, "a") })), api.ErrCycle)
		counted(t, actors, "a", 0)
	})
	bubble(t, "by way of another key", func(t *testing.T) {
		actors, gate := scripted(start(t), counterOptions{}), make(gated)
		fromA := askingActor(t.Context(), actors, "a", func(ctx context.Context, _ *counterTurn) (int, error) {
			must(gate.work(ctx))
			return actors.Ask(ctx, "b", plus(1))
		})
		fromB := askingActor(t.Context(), actors, "b", ask(actors, "a", plus(2)))
		gate.give(0)
		isErr(t, errOf(fromA.result()), api.ErrCycle)
		equal(t, "the other's reply", must(fromB.result()), 2)
	})
	bubble(t, "may tell itself, without its contexts piling up", func(t *testing.T) {
		type label struct{ turn int }
		actors := scripted(start(t), counterOptions{})
		var tick script[int]
		var last context.Context
		tick = func(ctx context.Context, turn *counterTurn) (int, error) {
			if turn.State++; turn.State < 1000 {
				return 0, actors.Tell(context.WithValue(ctx, label{turn.State}, true), "a", tick)
			}
			last = ctx //nolint:fatcontext // It is inspected below.
			return 0, nil
		}
		must(actors.Ask(context.WithValue(t.Context(), label{}, true), "a", tick))
		synctest.Wait()
		equal(t, "the values of the first caller, an early turn and the latest",
			fmt.Sprint(last.Value(label{}), last.Value(label{1}), last.Value(label{999})), "true <nil> true")
	})
}

func TestClosingActors(t *testing.T) {
	bubble(t, "waits for queued messages", func(t *testing.T) {
		rt := start(t)
		actors, gate := scripted(rt, counterOptions{MaxIdle: time.Hour}), make(gated)
		isErr(t, actors.Tell(t.Context(), "a", gate.turn), nil)
		queued := askingActor(t.Context(), actors, "a", plus(1))
		closing := begin(func() (int, error) { return 0, rt.Close(t.Context()) })
		isErr(t, actors.Tell(t.Context(), "b", plus(1)), api.ErrClosed)
		equal(t, "Close is pending", closing.pending(), true)
		gate.give(1)
		equal(t, "the reply", must(queued.result()), 2)
		must(closing.result())
	})
	bubble(t, "answers everyone when its time is up", func(t *testing.T) {
		rt := start(t)
		actors := scripted(rt, counterOptions{})
		running, queued := askingActor(t.Context(), actors, "a", make(gated).turn), askingActor(t.Context(), actors, "a", plus(1))
		isErr(t, rt.Close(ended()), context.Canceled)
		isErr(t, errOf(running.result()), api.ErrClosed)
		isErr(t, errOf(queued.result()), api.ErrClosed)
		equal(t, "unknown", [2]bool{haltsARequest(t, running.err), haltsARequest(t, queued.err)}, [2]bool{true, false})
		equal(t, "Stats", settled(actors), api.ActorStats{})
	})
}

func TestActorsAnnounceTurnsAndRemovals(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rt := start(t)
		actors, events := scripted(rt, counterOptions{MaxIdle: time.Hour}), record(rt, messages.KindTurnEnded, messages.KindStateRemoved)
		for range 2 {
			must(actors.AskOnce(t.Context(), "a", "id", func(context.Context, *counterTurn) (int, error) { time.Sleep(time.Second); return 0, nil }))
		}
		must(actors.Ask(t.Context(), "b", plus(1)))
		isErr(t, errOf(actors.Ask(t.Context(), "b", func(context.Context, *counterTurn) (int, error) { return 0, errBoom })), errBoom)
		must(actors.Ask(t.Context(), "b", deleting))
		pass(2 * time.Hour)
		var lines []string
		for _, event := range events() {
			lines = append(lines, fmt.Sprint(event))
		}
		equal(t, "events", strings.Join(lines, "\n"), `&{actors a id 1s false <nil>}
&{actors a id 0s true <nil>}
&{actors b  0s false <nil>}
&{actors b  0s false boom}
&{actors b  0s false <nil>}
&{actors b false}
&{actors a true}`)
	})
}

func deleting(_ context.Context, turn *counterTurn) (int, error) {
	turn.Delete()
	return turn.State, nil
}

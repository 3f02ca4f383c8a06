package api_test

import (
	"context"
	"fmt"
	"time"

	"github.com/keyactor/keyactor/api"
)

// A rate limiter, with one actor for each user.
func ExampleNewActors() {
	ctx := context.Background()
	rt := must(api.Start(api.Config{}))
	defer rt.Close(ctx)

	type window struct {
		Began time.Time
		Calls int
	}
	limiter := must(api.NewActors(rt, "limiter", func(_ context.Context, turn *api.Turn[string, window], limit int) (allowed bool, _ error) {
		if time.Since(turn.State.Began) >= time.Hour {
			turn.State = window{Began: time.Now()}
		}
		turn.State.Calls++
		return turn.State.Calls <= limit, nil
	}, api.ActorOptions[string, window]{MaxIdle: time.Hour}))

	for _, user := range []string{"ann", "ann", "ann", "bob"} {
		fmt.Println(user, must(limiter.Ask(ctx, user, 2)))
	}
	// Output:
	// ann true
	// ann true
	// ann false
	// bob true
}

func ExampleActors_AskOnce() {
	ctx := context.Background()
	rt := must(api.Start(api.Config{}))
	defer rt.Close(ctx)

	accounts := must(api.NewActors(rt, "accounts", func(_ context.Context, turn *api.Turn[string, int64], cents int64) (int64, error) {
		turn.State += cents
		return turn.State, nil
	}, api.ActorOptions[string, int64]{}))

	fmt.Println(accounts.AskOnce(ctx, "ann", "deposit-1", 500))
	fmt.Println(accounts.AskOnce(ctx, "ann", "deposit-2", 100))
	fmt.Println(accounts.AskOnce(ctx, "ann", "deposit-1", 500)) // A retry.
	// Output:
	// 500 <nil>
	// 600 <nil>
	// 500 <nil>
}

// A room takes several types of message, and goes when its last member leaves.
func ExampleActors_Tell() {
	ctx := context.Background()
	rt := must(api.Start(api.Config{}))
	defer rt.Close(ctx)

	type (
		join  string
		leave string
	)
	type members = map[string]bool
	rooms := must(api.NewActors(rt, "rooms", func(_ context.Context, turn *api.Turn[int, members], message any) (int, error) {
		switch name := message.(type) {
		case join:
			turn.State[string(name)] = true
		case leave:
			delete(turn.State, string(name))
		}
		if len(turn.State) == 0 {
			turn.Delete()
		}
		return len(turn.State), nil
	}, api.ActorOptions[int, members]{
		Init: func(context.Context, int) (members, error) { return members{}, nil },
	}))

	for _, message := range []any{join("ann"), join("bob")} {
		if err := rooms.Tell(ctx, 7, message); err != nil {
			panic(err)
		}
	}
	fmt.Println(rooms.Ask(ctx, 7, leave("ann")))
	// Output: 1 <nil>
}

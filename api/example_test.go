package api_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"strings"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

// exampleRuntime stands for a call of api.Start, and the Close that goes with it.
func exampleRuntime() (ctx context.Context, rt *api.Runtime, closeRuntime func()) {
	ctx, rt = context.Background(), must(api.Start(api.Config{}))
	return ctx, rt, func() { must(0, rt.Close(ctx)) }
}

func silentLogger(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }

func ExampleStart() {
	system := actor.NewActorSystem(actor.WithLoggerFactory(silentLogger))
	defer system.Shutdown()
	rt, err := api.Start(api.Config{System: system})
	if err != nil {
		log.Fatal(err)
	}

	// Running work gets this long to finish.
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	fmt.Println(rt.Close(ctx), system.IsStopped())
	// Output: <nil> false
}

func ExampleNewCache() {
	ctx, rt, closeRuntime := exampleRuntime()
	defer closeRuntime()
	names, err := api.NewCache(rt, "names", func(_ context.Context, id int) (string, error) {
		fmt.Println("loading", id)
		return fmt.Sprint("user ", id), nil
	}, api.CacheOptions[int, string]{MaxAge: time.Minute, MaxEntries: 10_000})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(names.Get(ctx, 7))
	fmt.Println(names.Get(ctx, 7))
	fmt.Println(names.Invalidate(ctx, 7))
	fmt.Println(names.Peek(7))
	// Output:
	// loading 7
	// user 7 <nil>
	// user 7 <nil>
	// 1 <nil>
	//  false
}

func ExampleCache_GetOrCompute() {
	ctx, rt, closeRuntime := exampleRuntime()
	defer closeRuntime()
	reports := must(api.NewCache(rt, "reports", nil, api.CacheOptions[string, int]{}))

	_, err := reports.GetOrCompute(ctx, "sales", func(context.Context) (int, error) { panic("no rows") })
	if crash, ok := errors.AsType[*api.CrashError](err); ok {
		fmt.Println("crashed:", crash.Value)
	}
	fmt.Println(reports.GetOrCompute(ctx, "sales", func(context.Context) (int, error) { return 412, nil }))
	// Output:
	// crashed: no rows
	// 412 <nil>
}

func ExampleCache_GetMany() {
	ctx, rt, closeRuntime := exampleRuntime()
	defer closeRuntime()
	stock := must(api.NewCache(rt, "stock", nil, api.CacheOptions[string, int]{}))
	must(0, stock.Set(ctx, "pear", 3))

	fmt.Println(stock.GetMany(ctx, []string{"pear", "fig", "yuzu"}, func(_ context.Context, missing []string) (map[string]int, error) {
		fmt.Println("loading", len(missing), "keys")
		return map[string]int{"fig": 8}, nil
	}))
	// Output:
	// loading 2 keys
	// map[fig:8 pear:3] <nil>
}

func ExampleEntryOptions() {
	ctx, rt, closeRuntime := exampleRuntime()
	defer closeRuntime()
	files := must(api.NewCache(rt, "files", nil, api.CacheOptions[string, int]{
		PerEntry: func(path string, _ int) api.EntryOptions {
			tenant, _, _ := strings.Cut(path, "/")
			return api.EntryOptions{Tags: []string{tenant}}
		},
	}))
	for size, path := range []string{"red/a", "red/b", "blue/a"} {
		must(0, files.Set(ctx, path, size))
	}
	fmt.Println(files.InvalidateTag(ctx, "red"))
	for entry, err := range files.Entries(ctx) {
		fmt.Println(entry.Key, entry.Tags, err)
	}
	// Output:
	// 2 <nil>
	// blue/a [blue] <nil>
}

func ExampleMemoize() {
	ctx, rt, closeRuntime := exampleRuntime()
	defer closeRuntime()
	type Basket struct{ Items map[string]int }
	total, err := api.Memoize(rt, "total", func(_ context.Context, basket Basket) (sum int, _ error) {
		for _, count := range basket.Items {
			sum += count
		}
		return sum, nil
	}, api.CacheOptions[Basket, int]{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(total.Call(ctx, Basket{map[string]int{"fig": 1, "pear": 2}}))
	fmt.Println(total.Call(ctx, Basket{map[string]int{"pear": 2, "fig": 1}}))
	fmt.Println("computations:", total.Stats().Loads)
	// Output:
	// 3 <nil>
	// 3 <nil>
	// computations: 1
}

func ExampleTracker_Do() {
	ctx, rt, closeRuntime := exampleRuntime()
	defer closeRuntime()
	payments, err := api.NewTracker(rt, "payments", api.TrackerOptions[string]{})
	if err != nil {
		log.Fatal(err)
	}
	charge := func(context.Context) (string, error) { return "receipt-1", nil }
	for _, amount := range []string{"20 EUR", "20 EUR", "90 EUR"} {
		outcome, err := payments.Do(ctx, "order-1", amount, charge)
		fmt.Printf("%q, replayed: %t, mismatch: %t\n", outcome.Value, outcome.Replayed, errors.Is(err, api.ErrMismatch))
	}
	// Output:
	// "receipt-1", replayed: false, mismatch: false
	// "receipt-1", replayed: true, mismatch: false
	// "", replayed: false, mismatch: true
}

func ExampleTracker_Track() {
	ctx, rt, closeRuntime := exampleRuntime()
	defer closeRuntime()
	payouts := must(api.NewTracker(rt, "payouts", api.TrackerOptions[string]{}))

	status, claim, err := payouts.Track(ctx, "payout-7", "90 EUR")
	fmt.Println(status.State, err)
	must(0, claim.Halt(ctx, "the bank did not answer"))

	for request, err := range payouts.Halted(ctx) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(request.ID, "halted:", request.Reason)
		must(0, payouts.Resolve(ctx, request.ID, "found on the statement"))
	}
	status, err = payouts.Lookup(ctx, "payout-7")
	fmt.Println(status.State, status.Value, err)
	// Output:
	// new <nil>
	// payout-7 halted: the bank did not answer
	// completed found on the statement <nil>
}

func ExampleRetryable() {
	ctx, rt, closeRuntime := exampleRuntime()
	defer closeRuntime()
	payments := must(api.NewTracker(rt, "payments", api.TrackerOptions[string]{}))

	_, err := payments.Do(ctx, "order-1", "", func(context.Context) (string, error) {
		return "", api.Retryable(errors.New("connection refused"))
	})
	fmt.Println(err)
	outcome, err := payments.Do(ctx, "order-1", "", func(context.Context) (string, error) { return "receipt-1", nil })
	fmt.Println(outcome.Value, err)
	// Output:
	// connection refused
	// receipt-1 <nil>
}

func ExampleRuntime_Subscribe() {
	ctx, rt, closeRuntime := exampleRuntime()
	defer closeRuntime()
	halts := make(chan *messages.Halted, 1)
	cancel := rt.Subscribe(func(event messages.Event) { halts <- event.(*messages.Halted) }, messages.KindHalted)
	defer cancel()

	payments := must(api.NewTracker(rt, "payments", api.TrackerOptions[string]{}))
	_, _ = payments.Do(ctx, "order-1", "", func(context.Context) (string, error) { panic("garbled reply") })
	halt := <-halts
	fmt.Println(halt.Tracker, halt.ID, halt.Reason)
	// Output: payments order-1 garbled reply
}

func ExampleCache_PID() {
	system := actor.NewActorSystem(actor.WithLoggerFactory(silentLogger))
	defer system.Shutdown()
	rt := must(api.Start(api.Config{System: system}))
	defer func() { must(0, rt.Close(context.Background())) }()
	squares := must(api.NewCache(rt, "squares", func(_ context.Context, n int) (int, error) { return n * n, nil }, api.CacheOptions[int, int]{}))

	for _, key := range []any{12, "twelve"} {
		reply := must(system.Root.RequestFuture(squares.PID(), &messages.Get{Key: key}, time.Minute).Result()).(*messages.Value)
		fmt.Println(reply.Key, reply.Value, reply.Err)
	}
	// Output:
	// 12 144 <nil>
	// twelve <nil> keyactor: invalid argument: Key has type string; it must be int
}

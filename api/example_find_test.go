package api_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/keyactor/keyactor/api"
)

func ExampleTracker_ReleaseAll() {
	ctx := context.Background()
	rt := must(api.Start(api.Config{}))
	defer rt.Close(ctx)
	payments := must(api.NewTracker(rt, "payments", api.TrackerOptions[string]{}))
	for id, cause := range map[string]string{"a": "connection refused", "b": "timed out", "c": "connection refused"} {
		_, _ = payments.Do(ctx, id, "", func(context.Context) (string, error) { return "", api.Unknown(errors.New(cause)) })
	}

	// These never reached the bank, so they may run again.
	page := must(payments.Find(ctx, api.FindOptions{Reason: "refused", Order: api.ByID}))
	for _, result := range must(payments.ReleaseAll(ctx, page.Requests, api.BulkOptions{})) {
		fmt.Println(result.ID, result.Err)
	}

	// The bank has a receipt for each of the others.
	page = must(payments.Find(ctx, api.FindOptions{}))
	askBank := func(_ context.Context, halted api.Status[string]) (string, error) { return "receipt " + halted.ID, nil }
	for _, result := range must(payments.ResolveAll(ctx, page.Requests, askBank, api.BulkOptions{Concurrency: 8})) {
		fmt.Println(result.ID, result.State)
	}
	// Output:
	// a <nil>
	// c <nil>
	// b completed
}

func ExampleTracker_Halt() {
	ctx := context.Background()
	rt := must(api.Start(api.Config{}))
	defer rt.Close(ctx)
	payments := must(api.NewTracker(rt, "payments", api.TrackerOptions[string]{}))
	began := make(chan struct{})
	go func() {
		<-began
		_ = payments.Halt(ctx, "a", "the bank does not answer")
	}()

	_, err := payments.Do(ctx, "a", "", func(ctx context.Context) (string, error) {
		close(began)
		<-ctx.Done()
		return "", ctx.Err()
	})
	fmt.Println(err)
	// Output: keyactor: request halted: halted by an operator: the bank does not answer
}

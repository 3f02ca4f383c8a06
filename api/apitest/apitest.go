// Package apitest helps to test code that uses keyactor. It starts runtimes that
// close with their test, and crashes requests at their steps.
//
// A crash here ends the request's attempt as a dead process would, and spares the
// test's own. The step returns an error that matches [api.ErrCrashed], no later step
// runs, and the request halts. Its retry need not wait for a lease or for CheckAfter.
package apitest

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
)

// closeTimeout is how long work may go on after its test.
const closeTimeout = 5 * time.Second

// Start returns a runtime that closes when the test ends. Work that is still running five
// seconds later is cancelled, and fails the test. A store that the runtime uses should
// close after that, so register its cleanup before you call Start.
func Start(t testing.TB, config api.Config) *api.Runtime {
	t.Helper()
	rt, err := api.Start(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
		defer cancel()
		if err := rt.Close(ctx); errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("work or a claim was unfinished %v after the test", closeTimeout)
		} else if err != nil {
			t.Errorf("closing the runtime: %v", err)
		}
	})
	return rt
}

package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

// ResultSize is the size of a request's result, which does not compress.
const ResultSize = 200

// Request runs and records a new request.
type Request func(ctx context.Context, id string, result []byte) error

// Drive makes requests with random IDs for a while, and returns how long each took.
func Drive(ctx context.Context, callers int, length time.Duration, do Request) ([]time.Duration, error) {
	latencies := make([][]time.Duration, callers)
	end := time.Now().Add(length)
	var all errgroup.Group
	for i := range callers {
		all.Go(func() error {
			result := make([]byte, ResultSize)
			_, _ = rand.NewChaCha8([32]byte{byte(i)}).Read(result) // It cannot fail.
			for began := time.Now(); began.Before(end) || len(latencies[i]) == 0; began = time.Now() {
				if err := do(ctx, fmt.Sprintf("%016x%016x", rand.Uint64(), rand.Uint64()), result); err != nil {
					return err
				}
				latencies[i] = append(latencies[i], time.Since(began))
			}
			return nil
		})
	}
	err := all.Wait()
	return slices.Concat(latencies...), err
}

package api_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

// keyedAs returns the key that a cache's loader gets for a message's key, or "refused".
func keyedAs[K comparable](t *testing.T, given any) string {
	system := hostSystem(t)
	cache := newCache(t, startWith(t, api.Config{System: system}),
		func(_ context.Context, key K) (string, error) { return fmt.Sprint(key), nil }, api.CacheOptions[K, string]{})
	reply := ask[messages.Value](system, cache.PID(), &messages.Get{Key: given})
	if errors.Is(reply.Err, api.ErrInvalid) {
		return "refused"
	}
	return reply.Value.(string)
}

func TestFieldsConvertWithoutLoss(t *testing.T) {
	type name string
	type city string
	for i, c := range [][2]string{
		{keyedAs[int64](t, 7), "7"}, {keyedAs[uint8](t, 255), "255"}, {keyedAs[int](t, 2.0), "2"}, {keyedAs[float32](t, 0.5), "0.5"},
		{keyedAs[name](t, "ann"), "ann"}, {keyedAs[string](t, name("ann")), "ann"}, {keyedAs[string](t, []byte("ann")), "ann"},
		{keyedAs[uint8](t, 256), "refused"}, {keyedAs[uint64](t, -1), "refused"}, {keyedAs[int64](t, uint64(math.MaxUint64)), "refused"},
		{keyedAs[float64](t, int64(1<<53+1)), "refused"}, {keyedAs[float32](t, 0.1), "refused"}, {keyedAs[int](t, math.NaN()), "refused"},
		{keyedAs[name](t, city("ann")), "refused"}, {keyedAs[int64](t, 1.5), "refused"}, {keyedAs[string](t, 65), "refused"}, {keyedAs[[1]byte](t, []byte("ann")), "refused"},
	} {
		equal(t, fmt.Sprint("case ", i), c[0], c[1])
	}
	system := hostSystem(t)
	cache := newCache(t, startWith(t, api.Config{System: system}), nil, api.CacheOptions[int64, int64]{})
	equal(t, "reply", *ask[messages.Value](system, cache.PID(), &messages.Put{Key: 7, Value: 8}), messages.Value{Key: 7, Value: int64(8)})
	system.Root.Send(cache.PID(), &messages.Invalidate{Key: 7})
	equal(t, "left to invalidate", must(cache.Invalidate(t.Context(), 7)), 0)
}

func TestWorkWithAResultOfTheWrongTypeHalts(t *testing.T) {
	system := hostSystem(t)
	tracker := must(api.NewTracker(startWith(t, api.Config{System: system}), "tracker", trackerOptions{}))
	status := ask[messages.Status](system, tracker.PID(), &messages.Do{ID: "paid", Func: untyped("receipt")})
	equal(t, "state of work that happened", status.State, messages.StateHalted)
	isErr(t, status.Err, api.ErrInvalid)
	status = ask[messages.Status](system, tracker.PID(), &messages.Do{ID: "declined", Func: returning[any](nil, errBoom)})
	equal(t, "state of work that failed", status.State, messages.StateFailed)
}

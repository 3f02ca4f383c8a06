package api_test

import (
	"context"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/filter"
)

func TestBadInputIsNamed(t *testing.T) {
	rt, ctx := start(t), t.Context()
	cacheWith := func(o options) error { return errOf(api.NewCache(rt, "new", nil, o)) }
	named := func(name string) error { return errOf(api.NewCache(rt, name, nil, options{})) }
	loose := newCache(t, rt, nil, api.CacheOptions[any, int]{})
	tracker := must(api.NewTracker(rt, "tracker", api.TrackerOptions[int]{}))
	type hooked struct{ OnDone func() }

	for want, err := range map[string]error{
		"MaxAge (-1ns)":           cacheWith(options{MaxAge: -1}),
		"MaxEntries (-1)":         cacheWith(options{MaxEntries: -1}),
		"MinBytes (2)":            cacheWith(options{MaxBytes: 1, MinBytes: 2}),
		"RefreshAfter (1h0m0s)":   cacheWith(options{MaxAge: time.Minute, RefreshAfter: time.Hour}),
		"Strategy needs":          cacheWith(options{Strategy: filter.LRU()}),
		"Lease (15ns)":            cacheWith(options{Lease: 15}),
		"a name must be":          named(""),
		"control characters":      named("a\x1b[2J"),
		"already used by a cache": errOf(api.NewTracker(rt, "cache", api.TrackerOptions[int]{})),
		"must come from Start":    errOf(api.NewCache(nil, "new", nil, options{})),
		"Retention (-1ns)":        errOf(api.NewTracker(rt, "new", api.TrackerOptions[int]{Retention: -1})),
		"StoreTimeout (-1ns)":     errOf(api.Start(api.Config{StoreTimeout: -1})),
		"fn is nil":               errOf(api.Memoize(rt, "new", nil, options{})),
		"OnDone":                  errOf(api.Memoize(rt, "new", func(context.Context, hooked) (int, error) { return 0, nil }, api.CacheOptions[hooked, int]{})),
		"no function to load":     errOf(loose.Get(ctx, 1)),
		"NaN":                     loose.Set(ctx, math.NaN(), 1),
		"use Memoize":             errOf(loose.Get(ctx, []int{1})),
		"the ID has 0 bytes":      errOf(tracker.Do(ctx, "", "", returning(1, nil))),
		"the ID has 1025 bytes":   errOf(tracker.Lookup(ctx, strings.Repeat("x", 1025))),
		"the fingerprint has":     errOf(tracker.Do(ctx, "id", strings.Repeat("x", 4097), returning(1, nil))),
	} {
		isErr(t, err, api.ErrInvalid)
		if !strings.Contains(err.Error(), want) {
			t.Errorf("%q does not say %q", err, want)
		}
	}
	isErr(t, named("new"), nil)
}

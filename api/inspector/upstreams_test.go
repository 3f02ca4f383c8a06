package inspector

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
)

func watchAnOutage(browser context.Context, t *testing.T) {
	rt := start(t)
	quotes := must(api.NewCache(rt, "quotes", func(context.Context, int) (int, error) { return 0, errors.New("down") }, api.CacheOptions[int, int]{
		MaxAge: time.Hour, StaleFor: time.Hour, BreakAfter: 1, ErrorBackoff: time.Hour,
		PerEntry: func(int, int) api.EntryOptions { return api.EntryOptions{Cost: 1.25} },
	}))
	must(0, quotes.Set(t.Context(), 1, 10))
	must(quotes.Get(t.Context(), 1))
	b := visit(browser, t, must(New(rt, Options{})), "/")
	b.awaitText("upstreams", "Normal\t0\t0\t0\t–\t1.25")

	must(0, quotes.WithMaxAge(time.Nanosecond).Set(t.Context(), 2, 20))
	for range 3 {
		must(quotes.Get(t.Context(), 2))
	}
	b.awaitText("upstreams", "Breaker open\t0\t2\t3")
}

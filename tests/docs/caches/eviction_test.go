package caches

import (
	"context"
	"sync"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/filter"
)

type (
	Answer struct{ Dollars float64 }
	Token  struct{ ID string }
)

func limit(rt *api.Runtime, loadPage func(context.Context, string) ([]byte, error)) error {
	pages, err := api.NewCache(rt, "pages", loadPage, api.CacheOptions[string, []byte]{
		MaxEntries: 50_000,
		MaxBytes:   256 << 20,
	})
	return use(pages, err)
}

var _ = api.CacheOptions[string, []byte]{
	Size: func(key string, page []byte) int64 { return int64(len(key) + len(page)) },
}

var _ = api.CacheOptions[string, []byte]{
	PerEntry: func(key string, _ []byte) api.EntryOptions {
		return api.EntryOptions{Permanent: key == "/"}
	},
}

func evictByCost(rt *api.Runtime, ask func(context.Context, string) (Answer, error)) error {
	answers, err := api.NewCache(rt, "answers", ask, api.CacheOptions[string, Answer]{
		MaxBytes: 64 << 20,
		Strategy: filter.CostAware(),
		PerEntry: func(_ string, answer Answer) api.EntryOptions {
			return api.EntryOptions{Cost: answer.Dollars}
		},
	})
	return use(answers, err)
}

// validTokens is the default policy, but it rejects a cached token that was revoked.
type validTokens struct {
	filter.Policy
	revoked *sync.Map
}

func (p validTokens) AcceptRead(read filter.Read) bool {
	_, revoked := p.revoked.Load(read.Value.(Token).ID)
	return !revoked
}

var _ filter.ReadChecker = validTokens{}

var _ = []any{limit, evictByCost}

package caches

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

type (
	User struct {
		ID          int
		Team        string
		TokenExpiry time.Time
	}
	Trip      struct{ Stops []string }
	Quote     struct{ Cents int }
	Receipt   struct{ ID string }
	queryFunc = func(context.Context, []int) (map[int]User, error)
)

// use stands for the code after a snippet.
func use(_ any, err error) error { return err }

func cache(ctx context.Context, rt *api.Runtime, loadUser func(context.Context, int) (User, error)) error {
	users, err := api.NewCache(rt, "users", loadUser, api.CacheOptions[int, User]{
		MaxAge:     time.Minute,
		MaxEntries: 10_000,
	})
	if err != nil {
		return err
	}
	user, err := users.Get(ctx, 42) // Calls loadUser(ctx, 42) if it must.
	return use(user, err)
}

var _ = api.CacheOptions[int, User]{
	PerEntry: func(_ int, user User) api.EntryOptions {
		return api.EntryOptions{MaxAge: time.Until(user.TokenExpiry), Tags: []string{"team:" + user.Team}}
	},
}

func expiryForOneCall(ctx context.Context, users *api.Cache[int, User]) error {
	user, err := users.WithMaxAge(10*time.Second).Get(ctx, 42)
	return use(user, err)
}

func invalidate(ctx context.Context, users *api.Cache[int, User], user User, saveUser func(context.Context, User) error) error {
	saveErr := saveUser(ctx, user)
	_, err := users.Invalidate(ctx, user.ID) // Even a save that timed out may have happened.
	return errors.Join(saveErr, err)
}

func batch(ctx context.Context, users *api.Cache[int, User], ids []int, queryUsers queryFunc) error {
	found, err := users.GetMany(ctx, ids, func(ctx context.Context, missing []int) (map[int]User, error) {
		return queryUsers(ctx, missing)
	})
	return use(found, err)
}

func memoize(ctx context.Context, rt *api.Runtime) error {
	type Trip struct {
		Stops []string
		Seats int
	}

	quotes, err := api.Memoize(rt, "quotes", fetchQuote, api.CacheOptions[Trip, Quote]{MaxAge: time.Hour})
	if err != nil {
		return err
	}
	quote, err := quotes.Call(ctx, Trip{Stops: []string{"Lisbon", "Porto"}, Seats: 2})
	return use(quote, err)
}

var _ = api.CacheOptions[string, *sql.DB]{
	OnRemove: func(_ string, conn *sql.DB, _ messages.Cause) { conn.Close() },
}

func protect(ctx context.Context, rt *api.Runtime, fetchQuote func(context.Context, string) (Quote, error)) error {
	quotes, err := api.NewCache(rt, "quotes", fetchQuote, api.CacheOptions[string, Quote]{
		MaxAge:       time.Minute,
		StaleFor:     time.Hour,              // If a reload fails, give the old value,
		SoftTimeout:  200 * time.Millisecond, // and also if it is slow.
		ErrorBackoff: time.Second,            // Leave a failing key alone for a while.
		BreakAfter:   5,                      // Leave a failing service alone.
		MaxLoads:     50,
		LoadTimeout:  10 * time.Second,
	})
	if err != nil {
		return err
	}
	entry, err := quotes.GetEntry(ctx, "EUR") // entry.Stale marks an old value.
	return use(entry, err)
}

func batchSingleReads(rt *api.Runtime, queryUsers queryFunc) error {
	users, err := api.NewCache(rt, "users", nil, api.CacheOptions[int, User]{
		LoadMany: func(ctx context.Context, ids []int) (map[int]User, error) { return queryUsers(ctx, ids) },
	})
	return use(users, err)
}

func durable(rt *api.Runtime, records store.Store) error {
	quotes, err := api.Memoize(rt, "quotes", fetchQuote, api.CacheOptions[Trip, Quote]{
		Store:  records,
		MaxAge: 24 * time.Hour,
	})
	return use(quotes, err)
}

func chooseCodec(rt *api.Runtime, records store.Store) error {
	payments, err := api.NewTracker(rt, "payments", api.TrackerOptions[Receipt]{
		Store: records,
		Codec: api.JSONCodec[Receipt](),
	})
	return use(payments, err)
}

var _ = []any{cache, expiryForOneCall, invalidate, batch, memoize, protect, batchSingleReads, durable, chooseCodec}

// fetchQuote is generic, since one snippet declares its own Trip.
func fetchQuote[T any](context.Context, T) (Quote, error) { return Quote{}, errors.ErrUnsupported }

package actors

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

func TestRetryAfterAStoreFailureCountsOnce(t *testing.T) {
	onEachStore(t, func(t *testing.T, location string) {
		s := start(t, location)
		bank, ctx := s.accounts(options{}, nil), t.Context()
		requests := must(api.NewTracker(s.Runtime, "requests", api.TrackerOptions[int]{}))
		for name, c := range map[string]struct {
			fault   *atomic.Bool
			inDoubt bool
			turns   int64
		}{
			"a read fails":         {&s.failReads, false, 1},
			"a claim is unheard":   {&s.loseClaims, false, 1},
			"a write fails":        {&s.failWrites, true, 2},
			"a write goes unheard": {&s.loseWrites, true, 1},
		} {
			must(bank.Ask(ctx, name, deposit{Amount: 1}))
			before := bank.Stats().Turns
			ask := func(ctx context.Context) (int, error) { return bank.AskOnce(ctx, name, "id", deposit{Amount: 10}) }
			c.fault.Store(true)
			_, err := requests.Do(ctx, name, "", ask)
			c.fault.Store(false)
			wantError(t, err, api.ErrStore, errInjected.Error())
			equal(t, name+": a request that asked is halted", errors.Is(err, api.ErrHalted), c.inDoubt)
			equal(t, name+": the retry's reply", must(ask(ctx)), 11)
			equal(t, name+": turns", bank.Stats().Turns-before, c.turns)
		}
	})
}

func TestRepliesThatWereMovedOnlyInPartAreKept(t *testing.T) {
	onEachStore(t, func(t *testing.T, location string) {
		s := start(t, location)
		bank := s.accounts(options{}, nil)
		ask := func(id int) (int, error) { return bank.AskOnce(t.Context(), "ann", fmt.Sprint(id), deposit{Amount: 1}) }
		const full = 16
		for id := range full {
			must(ask(id))
		}
		for _, fault := range []*atomic.Bool{&s.failWrites, &s.loseWrites} {
			fault.Store(true)
			wantError(t, errOf(ask(full)), api.ErrStore, "")
			fault.Store(false)
			equal(t, "turns", bank.Stats().Turns, full)
			equal(t, "records", len(s.records()), full+1)
		}
		for id := range slices.Backward(make([]int, full+1)) {
			equal(t, "the reply", must(ask(id)), id+1)
		}
	})
}

// reopened returns the error of a turn by actors whose state is an S.
func reopened[S any](t *testing.T, location string, codec api.Codec[S]) error {
	s := start(t, location)
	return errOf(must(api.NewActors(s.Runtime, "accounts", func(context.Context, *api.Turn[string, S], int) (int, error) {
		return 0, nil
	}, api.ActorOptions[string, S]{Store: s.store, Codec: codec})).Ask(t.Context(), "ann", 0))
}

func TestStateThatNoLongerDecodesIsAnErrorAndIsKept(t *testing.T) {
	onEachStore(t, func(t *testing.T, location string) {
		bank := start(t, location).accounts(options{}, nil)
		must(bank.Ask(t.Context(), "ann", deposit{Amount: 5}))
		type (
			renamed struct {
				Cents   int
				History []int
			}
			retyped struct {
				Balance string
				History []int
			}
			shrunk struct{ Balance int }
			grown  struct {
				Owner   string
				Balance int64
				History []int
			}
		)
		wantError(t, reopened[renamed](t, location, nil), api.ErrStore, "renamed")
		wantError(t, reopened[retyped](t, location, nil), api.ErrStore, "retyped")
		wantError(t, reopened[shrunk](t, location, nil), api.ErrStore, "shrunk")
		wantError(t, reopened(t, location, api.JSONCodec[account]()), api.ErrStore, `the codec "cbor"`)
		wantBalance(t, bank, "ann", 5)
		equal(t, "the error after a field was added", reopened[grown](t, location, nil), nil)
	})
}

func TestDamagedOrNewerRecordIsAnErrorAndIsKept(t *testing.T) {
	onEachStore(t, func(t *testing.T, location string) {
		s := start(t, location)
		bank := s.accounts(options{}, nil)
		must(bank.AskOnce(t.Context(), "ann", "id", deposit{Amount: 5}))
		replace := func(c store.Content) {
			must(s.store.Write(t.Context(), store.Write{Content: c, IfToken: s.records()[0].Token}))
		}
		whole := s.records()[0].Content
		for name, damage := range map[string]func(*store.Content){
			"a newer format": func(c *store.Content) { c.Version = "state/2" },
			"no value":       func(c *store.Content) { c.Value = nil },
			"a cut value":    func(c *store.Content) { c.Value = c.Value[:len(c.Value)-1] },
			"cut replies":    func(c *store.Content) { c.Args = c.Args[:len(c.Args)-1] },
		} {
			damaged := whole
			damage(&damaged)
			replace(damaged)
			wantError(t, errOf(bank.Ask(t.Context(), "ann", deposit{Amount: 1})), api.ErrStore, "decode")
			after := s.records()[0]
			equal(t, name, after.Version+string(after.Value)+string(after.Args), damaged.Version+string(damaged.Value)+string(damaged.Args))
		}
		replace(whole)
		wantBalance(t, bank, "ann", 5)
	})
}

func TestStateIsNotClearedWithCaches(t *testing.T) {
	everywhere(t, func(t *testing.T, location string) {
		s, ctx := start(t, location), t.Context()
		bank := s.accounts(options{}, nil)
		must(bank.Ask(ctx, "ann", deposit{Amount: 5}))
		equal(t, "cleared", must(s.Clear(ctx, "")), 0)
		if location != "" {
			other := start(t, location)
			namesake := must(api.NewCache(other.Runtime, "accounts", func(context.Context, string) (int, error) { return 1, nil }, api.CacheOptions[string, int]{Store: other.store}))
			_, _ = namesake.Get(ctx, "ann")
			_ = namesake.Set(ctx, "ann", 2)
			_, _ = other.Clear(ctx, "")
		}
		wantBalance(t, bank, "ann", 5)
	})
}

func TestStoreRefusesKeysThatItCannotTellApart(t *testing.T) {
	s := start(t, t.TempDir()+"/actors.db")
	_, err := api.NewActors(s.Runtime, "pointers", func(context.Context, *api.Turn[*int, int], int) (int, error) { return 0, nil }, api.ActorOptions[*int, int]{Store: s.store})
	wantError(t, err, api.ErrInvalid, "pointer")
	wantError(t, errOf(s.accounts(options{}, nil).Ask(t.Context(), string(make([]byte, store.MaxKeySize-10)), deposit{})), api.ErrInvalid, "the limit")
}

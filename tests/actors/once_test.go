package actors

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
)

func TestAskOnceCountsOnceAndGivesTheFirstReply(t *testing.T) {
	everywhere(t, func(t *testing.T, location string) {
		bank, ctx := start(t, location).accounts(options{}, nil), t.Context()
		const ids = 50 // More than a key's record holds.
		for range 2 {
			for i := range ids {
				equal(t, "the reply", must(bank.AskOnce(ctx, "ann", fmt.Sprint("\xff", i), deposit{Amount: 1})), i+1)
			}
		}
		for _, id := range []string{"\xff0", fmt.Sprint("\xff", ids-1)} {
			wantError(t, errOf(bank.AskOnce(ctx, "ann", id, deposit{Amount: 2})), api.ErrMismatch, "another message")
		}
		equal(t, "the same ID at another key", must(bank.AskOnce(ctx, "bob", "\xff0", deposit{Amount: 7})), 7)
		wantBalance(t, bank, "ann", ids)
		equal(t, "Replays", bank.Stats().Replays, ids)
	})
}

func TestFailedTurnSavesNothingAndFreesItsID(t *testing.T) {
	everywhere(t, func(t *testing.T, location string) {
		bank, ctx := start(t, location).accounts(options{}, nil), t.Context()
		for round := range 2 {
			id := fmt.Sprint(round)
			wantError(t, errOf(bank.AskOnce(ctx, "ann", id, deposit{5, "fail"})), errRefused, "")
			wantError(t, errOf(bank.AskOnce(ctx, "ann", id, deposit{5, "panic"})), api.ErrCrashed, "kaboom")
			equal(t, "the retry's reply", must(bank.AskOnce(ctx, "ann", id, deposit{Amount: 1})), round+1)
		}
	})
}

func TestIDsOutliveADeletedState(t *testing.T) {
	everywhere(t, func(t *testing.T, location string) {
		bank, ctx := start(t, location).accounts(options{}, nil), t.Context()
		for range 2 {
			equal(t, "the deposit's reply", must(bank.AskOnce(ctx, "ann", "in", deposit{Amount: 5})), 5)
			equal(t, "the closing's reply", must(bank.AskOnce(ctx, "ann", "out", deposit{Then: "close"})), 5)
		}
		wantBalance(t, bank, "ann", 0)
	})
}

func TestIDsAreForgottenAfterRetention(t *testing.T) {
	onEachStore(t, func(t *testing.T, location string) {
		s := start(t, location)
		bank := s.accounts(options{Retention: 500 * time.Millisecond}, nil)
		for i := range 20 {
			must(bank.AskOnce(t.Context(), "ann", fmt.Sprint(i), deposit{Amount: 1}))
		}
		must(bank.AskOnce(t.Context(), "ann", "out", deposit{Then: "close"}))
		eventually(t, "nothing is stored", func() bool { return len(s.records()) == 0 })
		equal(t, "the reply to a forgotten ID", must(bank.AskOnce(t.Context(), "ann", "0", deposit{Amount: 3})), 3)
	})
}

func TestRecordStaysSmallHoweverManyRepliesItsKeyHas(t *testing.T) {
	onEachStore(t, func(t *testing.T, location string) {
		s := start(t, location)
		echo := must(api.NewActors(s.Runtime, "echo", func(_ context.Context, turn *api.Turn[int, int], size int) (string, error) {
			turn.State++
			noise := make([]byte, size)
			must(rand.Read(noise))
			return string(noise) + fmt.Sprint(turn.State), nil
		}, api.ActorOptions[int, int]{Store: s.store}))
		for range 2 {
			for i := range 4 {
				equal(t, "the reply", must(echo.AskOnce(t.Context(), 1, fmt.Sprint(i), 1<<20))[1<<20:], fmt.Sprint(i+1))
			}
		}
		equal(t, "records", len(s.records()), 4)
	})
}

func TestRetryAfterADeployThatAddsAFieldIsReplayed(t *testing.T) {
	onEachStore(t, func(t *testing.T, location string) {
		must(start(t, location).accounts(options{}, nil).AskOnce(t.Context(), "ann", "id", deposit{Amount: 5}))
		type deposit struct {
			Amount     int
			Then, Memo string
		}
		s := start(t, location)
		bank := must(api.NewActors(s.Runtime, "accounts", func(context.Context, *api.Turn[string, account], deposit) (int, error) {
			return 0, errRefused
		}, options{Store: s.store}))
		equal(t, "the reply", must(bank.AskOnce(t.Context(), "ann", "id", deposit{Amount: 5, Memo: "rent"})), 5)
	})
}

func TestRacingDuplicatesCountOnce(t *testing.T) {
	everywhere(t, func(t *testing.T, location string) {
		banks := []*accounts{start(t, location).accounts(options{}, nil)}
		if location != "" {
			banks = append(banks, start(t, location).accounts(options{}, nil))
		}
		const ids, copies = 40, 4
		var replies [ids][copies]int
		var callers sync.WaitGroup
		for n := range ids * copies {
			callers.Go(func() {
				id, nth := n/copies, n%copies
				replies[id][nth] = must(banks[nth%len(banks)].AskOnce(t.Context(), "ann", fmt.Sprint(id), deposit{Amount: 1}))
			})
		}
		callers.Wait()
		distinct := map[int]bool{}
		for _, got := range replies {
			equal(t, "the replies to one ID", got, [copies]int{got[0], got[0], got[0], got[0]})
			distinct[got[0]] = true
		}
		equal(t, "distinct replies", len(distinct), ids)
		wantBalance(t, banks[0], "ann", ids)
	})
}

func TestMessagesOfSeveralTypesAreToldApart(t *testing.T) {
	everywhere(t, func(t *testing.T, location string) {
		type withdrawal deposit
		s := start(t, location)
		echo := must(api.NewActors(s.Runtime, "echo", func(_ context.Context, _ *api.Turn[int, int], message any) (any, error) {
			return message, nil
		}, api.ActorOptions[int, int]{Store: s.store}))
		for range 2 {
			equal[any](t, "the reply", must(echo.AskOnce(t.Context(), 1, "id", deposit{Amount: 1})), deposit{Amount: 1})
		}
		for _, other := range []any{deposit{Amount: 2}, withdrawal{Amount: 1}, "text"} {
			wantError(t, errOf(echo.AskOnce(t.Context(), 1, "id", other)), api.ErrMismatch, "")
		}
	})
}

package actors

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/store"
)

const maxIdle = 200 * time.Millisecond

func TestIdleStateLeavesTheStore(t *testing.T) {
	onEachStore(t, func(t *testing.T, location string) {
		s := start(t, location)
		bank := s.accounts(options{MaxIdle: maxIdle}, nil)
		must(bank.Ask(t.Context(), "ann", deposit{Amount: 5}))
		eventually(t, "nothing is stored", func() bool { return len(s.records()) == 0 })

		// The reply keeps the record, and the state expires all the same.
		must(bank.AskOnce(t.Context(), "ann", "id", deposit{Amount: 7}))
		time.Sleep(maxIdle + 10*time.Millisecond)
		wantBalance(t, bank, "ann", 0)
		equal(t, "the replay", must(bank.AskOnce(t.Context(), "ann", "id", deposit{Amount: 7})), 7)
	})
}

func TestOnExpireGetsEachStateInOneProcess(t *testing.T) {
	onEachStore(t, func(t *testing.T, location string) {
		const keys = 20
		var mu sync.Mutex
		var failed atomic.Bool
		expired := map[string]int{}
		o := options{MaxIdle: maxIdle, OnExpire: func(_ context.Context, key string, state account) error {
			if !failed.Swap(true) {
				return errRefused
			}
			mu.Lock()
			defer mu.Unlock()
			expired[key] += state.Balance
			return nil
		}}
		gone, stop := open(location)
		bank, want := gone.accounts(o, nil), map[string]int{}
		for i := range keys {
			want[fmt.Sprint(i)] = must(bank.Ask(t.Context(), fmt.Sprint(i), deposit{Amount: i + 1}))
		}
		must(0, stop())
		s := start(t, location)
		s.accounts(o, nil)
		start(t, location).accounts(o, nil)
		eventually(t, "nothing is stored", func() bool { return len(s.records()) == 0 })
		mu.Lock()
		defer mu.Unlock()
		equal(t, "the expired states", expired, want)
	})
}

func TestKeysThatHoldNothingLeaveNoRecord(t *testing.T) {
	onEachStore(t, func(t *testing.T, location string) {
		s := start(t, location)
		bank := s.accounts(options{}, nil)
		wantError(t, errOf(bank.Ask(t.Context(), "failed", deposit{1, "fail"})), errRefused, "")
		must(bank.Ask(t.Context(), "closed", deposit{Amount: 1}))
		must(bank.Ask(t.Context(), "closed", deposit{Then: "close"}))
		equal(t, "records", s.records(), []store.Record(nil))
		eventually(t, "no key is in memory", func() bool { return bank.Stats().Keys == 0 })
	})
}

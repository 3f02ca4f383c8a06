package actors

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

// These tests span minutes, so they run on SQLite, whose clock is synctest's.

func TestFirstClaimOfADeadProcessIsRemoved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := start(t, t.TempDir()+"/actors.db")
		must(s.accounts(options{}, nil).Ask(t.Context(), "ann", deposit{Amount: 1}))
		saved := s.records()[0]
		for _, key := range [][]byte{saved.Key, []byte("\x63bob")} {
			content := store.Content{Name: saved.Name, Kind: saved.Kind, Key: key, Token: "dead"}
			must(s.store.Claim(t.Context(), store.Claim{Content: content, Over: saved.Token, Lease: time.Second}))
		}
		equal(t, "records", len(s.records()), 2)
		time.Sleep(150 * time.Second)
		left := s.records()
		equal(t, "what is left", []any{len(left), left[0].Value}, []any{1, saved.Value})
	})
}

func TestWaitForAnotherProcessIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		location := t.TempDir() + "/actors.db"
		finish := paused(t, start(t, location), options{Lease: 5 * time.Second})
		other := start(t, location).accounts(options{Lease: time.Second}, nil)
		wantError(t, errOf(other.Ask(t.Context(), "ann", deposit{Amount: 1})), api.ErrOverloaded, "held the key for 1m1s")
		equal(t, "the reply of a turn that outlasted its lease", must(finish()), 10)
	})
}

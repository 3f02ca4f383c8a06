package redis

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// New and running requests share batches here, and neither kind may decide the other's fate.
func TestFullServerFinishesRunningRequestsAndRefusesNewOnes(t *testing.T) {
	t.Parallel()
	s, admin := unsynced(t)
	ctx := t.Context()
	const running = 40
	for i := range running {
		_, err := s.Claim(ctx, store.Claim{Content: request(fmt.Sprint(i)), Lease: time.Hour})
		must(t, err)
	}
	state := entry("state")
	state.Kind = store.KindState
	put(t, s, state)
	put(t, s, entry("cached"))
	must(t, admin.ConfigSet(ctx, "maxmemory", "1").Err())

	refused := func(err error) bool { return strings.Contains(fmt.Sprint(err), "has reached its maxmemory") }
	concurrently(t, running, func(i int) error {
		if _, err := s.Claim(ctx, store.Claim{Content: request(fmt.Sprint("new ", i)), Lease: time.Hour}); !refused(err) {
			return fmt.Errorf("a new claim returned: %w", err)
		}
		c := request(fmt.Sprint(i))
		renewErr := s.Renew(ctx, name, []store.Held{{Key: c.Key, Token: c.Token}}, time.Hour)
		_, stepErr := s.Hold(ctx, store.Claim{Content: c, Over: c.Token, Lease: time.Hour})
		c.State = [...]messages.State{messages.StateCompleted, messages.StateHalted}[i%2]
		_, err := s.Write(ctx, store.Write{Content: c, IfToken: c.Token})
		return errors.Join(renewErr, stepErr, err)
	})
	if !has(t, s, "0") || get(t, s, "1").State != messages.StateHalted || get(t, s, "new 0").State != messages.StateUnknown {
		t.Error("an outcome is missing, or a refused claim was made")
	}
	state.Token = "turn"
	if _, err := s.Claim(ctx, store.Claim{Content: state, Over: "t", Lease: time.Hour}); !refused(err) {
		t.Errorf("the claim of an actor's turn returned %v", err)
	}
	for _, key := range []string{"absent", "cached"} {
		if _, err := s.Write(ctx, store.Write{Content: entry(key)}); !refused(err) {
			t.Errorf("writing an entry over %q returned %v", key, err)
		}
	}
}

func TestInvalidationsOnAFullServerReachTheOthers(t *testing.T) {
	t.Parallel()
	s, admin := unsynced(t)
	ctx := t.Context()
	for _, c := range []store.Content{entry("k"), entry("tagged", "red"), entry("other")} {
		put(t, s, c)
	}
	_, err := s.Claim(ctx, store.Claim{Content: entry("loading"), Lease: time.Hour})
	must(t, err)
	before := cursor(t, s)
	must(t, admin.ConfigSet(ctx, "maxmemory", "1").Err())
	invalidate := func(d store.Delete, want int) {
		t.Helper()
		d.Name = name
		n, err := s.Delete(ctx, d)
		must(t, err)
		changes, next, err := s.Changes(ctx, before)
		if before = next; n != want || err != nil || len(changes) != 1 {
			t.Errorf("%+v removed %d, and the others heard %+v, %v", d, n, changes, err)
		}
	}
	invalidate(store.Delete{Key: []byte("k")}, 1)
	invalidate(store.Delete{Key: []byte("only in memory")}, 0)
	invalidate(store.Delete{Tag: "red"}, 1)
	invalidate(store.Delete{}, 1)
	must(t, admin.Del(ctx, s.db.keys.index).Err())
	invalidate(store.Delete{Tag: "red"}, 0)

	if _, err := s.Delete(ctx, store.Delete{Name: name, Key: make([]byte, maxOwedKey+1)}); !says(err, serverFull) {
		t.Errorf("logging a long key returned %v", err)
	}
}

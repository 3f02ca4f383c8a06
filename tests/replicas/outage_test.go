package replicas

import (
	"context"
	"errors"
	"fmt"
	neturl "net/url"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

func TestOutageAndRecovery(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db database) {
		for name, fail := range map[string]func(network){"down": network.Refuse, "hanging": network.Hang} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				url := db.url(t)
				core, logs := observer.New(zap.DebugLevel)
				a := newReplica(t, db, url, api.Config{StoreTimeout: 2 * time.Second, Logger: zap.New(core)})
				b := newReplica(t, db, url, api.Config{})
				prices, here, there := a.cache(longLease), a.tracker(longLease), b.tracker(longLease)
				waiting := held("receipt")
				first := doLater(t, here, waiting)
				waiting.awaitStart(t)

				fail(a.network)
				close(waiting.release)
				get, refused := getLater(t, prices, quick("computed")), quick("refused")
				invalidate := later(func() (int, error) { return prices.Invalidate(t.Context(), "other") })
				_, doErr := here.Do(t.Context(), "new", "", refused.run)
				if !errors.Is(doErr, api.ErrStore) || refused.runs.Load() != 0 {
					t.Errorf("a new request got %v after %d runs, want a refusal", doErr, refused.runs.Load())
				}
				wantValue(t, get, "computed")
				if _, err := invalidate(); !errors.Is(err, api.ErrStore) {
					t.Errorf("Invalidate returned %v, want ErrStore", err)
				}
				if outcome, err := first(); outcome.Value != "receipt" || !outcome.Unsaved || err != nil {
					t.Errorf("the running request returned %+v, %v; want its value, unsaved", outcome, err)
				}

				a.network.Restore()
				if status := awaitState(t, there, messages.StateCompleted); status.Value != "receipt" {
					t.Errorf("the outcome was written as %+v", status)
				}
				eventually(t, "the tracker takes work", func() bool {
					_, err := here.Do(t.Context(), "new", "", refused.run)
					return err == nil
				})
				eventually(t, "the cache writes", func() bool { return prices.Set(t.Context(), "k", "stored") == nil })
				wantValue(t, getLater(t, b.cache(longLease), quick("computed again")), "stored")
				wantNoPassword(t, url, fmt.Sprint(doErr, logs.All()))
			})
		}
	})
}

func wantNoPassword(t *testing.T, url, text string) {
	t.Helper()
	parsed, err := neturl.Parse(url)
	must(t, err)
	password, _ := parsed.User.Password()
	// A short one, like "postgres", may be there by chance.
	if len(password) > 16 && strings.Contains(text, password) {
		t.Error("the password is in an error or in the log")
	}
}

// When the database returns, every lease has lapsed, and none of it shows a death.
func TestOutageLongerThanTheLeaseHaltsNothing(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db database) {
		const lease = 2 * time.Second
		for name, fail := range map[string]func(network){"down": network.Refuse, "hanging": network.Hang} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				a, b := pair(t, db)
				here, there := a.tracker(lease), b.tracker(lease)
				w := held("receipt")
				first := doLater(t, here, w)
				w.awaitStart(t)
				fail(a.network)
				fail(b.network)
				time.Sleep(lease + lease/4)
				b.network.Restore()
				ctx, cancel := context.WithTimeout(t.Context(), lease/10)
				defer cancel()
				_, _ = there.Wait(ctx, "id") // The other replica is back first, and looks.
				a.network.Restore()
				close(w.release)
				wantOutcome(t, first, "receipt", false)
				if n := there.Stats().Halts; n != 0 {
					t.Errorf("%d requests of a live replica were halted", n)
				}
			})
		}
	})
}

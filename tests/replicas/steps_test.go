package replicas

import (
	"context"
	"database/sql"
	"errors"
	"path/filepath"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/storeopen/redistest"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store/sqlite"
)

func TestStepsResumeOnAnotherReplicaAfterTheServerCrashed(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db database) {
		server := db.private(t)
		a, b := newReplica(t, db, server.URL(), api.Config{}), newReplica(t, db, server.URL(), api.Config{})
		resumable := func(r *replica, lease time.Duration) *tracker {
			tr, err := api.NewTracker(r.runtime, "payments", api.TrackerOptions[string]{Store: r.store, Lease: lease, Resumable: true})
			must(t, err)
			return tr
		}
		here, there := resumable(a, 5*shortLease), resumable(b, longLease)
		charge, stuck := quick("charged"), held("never")
		order := func(tr *tracker, mail *work) func() (api.Outcome[string], error) {
			return later(func() (api.Outcome[string], error) {
				return tr.Do(t.Context(), "id", "", func(ctx context.Context) (string, error) {
					charged, err := api.Step(ctx, "charge", charge.run, api.StepOptions[string]{})
					if err != nil {
						return "", err
					}
					mailed, err := api.Step(ctx, "mail", mail.run, api.StepOptions[string]{Repeatable: true})
					return charged + " and " + mailed, err
				})
			})
		}
		first := order(here, stuck)
		stuck.awaitStart(t)
		a.network.Refuse()
		must(t, server.Restart())
		awaitState(t, there, messages.StateHalted)
		wantOutcome(t, order(there, quick("mailed")), "charged and mailed", false)

		a.network.Restore()
		close(stuck.release)
		_, _ = first()
		eventually(t, "the first replica replays the other's outcome", func() bool {
			outcome, err := order(here, quick("mailed again"))()
			return err == nil && outcome.Replayed && outcome.Value == "charged and mailed"
		})
		if n := charge.runs.Load(); n != 1 {
			t.Errorf("the charge was made %d times", n)
		}
	})
}

func TestTransactRefusesATrackerOnRedis(t *testing.T) {
	t.Parallel()
	payments := newReplica(t, databases[1], redistest.URL(t), api.Config{}).tracker(longLease)
	path := filepath.Join(t.TempDir(), "shop.db")
	file, err := sqlite.Open(t.Context(), path, sqlite.Options{})
	must(t, err)
	defer file.Close()
	shop, err := sql.Open("sqlite", path)
	must(t, err)
	defer shop.Close()
	_, err = api.Transact(t.Context(), payments, file.SQL(shop), "id", "", func(context.Context, *sql.Tx) (string, error) {
		t.Error("the work ran")
		return "", nil
	})
	if t.Log(err); !errors.Is(err, api.ErrInvalid) {
		t.Errorf("Transact returned %v, want ErrInvalid", err)
	}
}

package replicas

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
)

func TestDepositsCountOnceAcrossReplicasAndCrashesOfTheServer(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db database) {
		const clients, deposits = 4, 15
		server := db.private(t)
		var banks []*api.Actors[string, int, int]
		for range 2 {
			r := newReplica(t, db, server.URL(), api.Config{})
			accounts, err := api.NewActors(r.runtime, "accounts", func(_ context.Context, turn *api.Turn[string, int], cents int) (int, error) {
				turn.State += cents
				return turn.State, nil
			}, api.ActorOptions[string, int]{Store: r.store, Lease: shortLease})
			must(t, err)
			banks = append(banks, accounts)
		}
		var made atomic.Int64
		var running sync.WaitGroup
		ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
		defer running.Wait()
		defer cancel()
		for client := range clients {
			running.Go(func() {
				for n, tries := 0, client; n < deposits && ctx.Err() == nil; tries++ {
					if _, err := banks[tries%2].AskOnce(ctx, "ann", fmt.Sprint(client, "/", n), 1); err != nil {
						time.Sleep(10 * time.Millisecond)
						continue
					}
					n++
					made.Add(1)
				}
			})
		}
		for _, share := range []int64{10, 30} {
			eventually(t, "deposits are made", func() bool { return made.Load() >= share })
			must(t, server.Restart())
		}
		running.Wait()
		var balance int
		eventually(t, "the balance can be read", func() (read bool) {
			var err error
			balance, err = banks[0].Ask(t.Context(), "ann", 0)
			return err == nil
		})
		if balance != clients*deposits {
			t.Errorf("the balance is %d after %d acknowledged deposits, want %d", balance, made.Load(), clients*deposits)
		}
	})
}

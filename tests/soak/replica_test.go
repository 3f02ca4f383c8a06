//go:build unix

package soak

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/postgres"
	"github.com/keyactor/keyactor/tests/internal/children"
)

const (
	// replicaVariable has the database's URL and the bank's.
	replicaVariable = "KEYACTOR_TEST_REPLICA"
	lease           = 400 * time.Millisecond
	checkAfter      = time.Second
)

func TestMain(m *testing.M) {
	if database, bank, isReplica := strings.Cut(os.Getenv(replicaVariable), " "); isReplica {
		serve(database, bank)
		return
	}
	os.Exit(m.Run())
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func openOrders(database string) (*postgres.Store, *api.Runtime, *api.Tracker[string]) {
	records := must(postgres.Open(context.Background(), database, postgres.Options{}))
	rt := must(api.Start(api.Config{}))
	return records, rt, must(api.NewTracker(rt, "orders", api.TrackerOptions[string]{Store: records, Lease: lease, Resumable: true}))
}

// serve says its address, and takes orders until the test ends.
func serve(database, bank string) {
	records, _, orders := openOrders(database)
	s := &shop{bank: bank, db: records.Pgx(must(pgxpool.New(context.Background(), database)))}
	go func() {
		panic(orders.Reconcile(context.Background(), func(ctx context.Context, halted api.Status[string]) (string, error) {
			return s.checkout(ctx, halted.ID)
		}, api.ReconcileOptions{}))
	}()
	children.Await(httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		id := r.FormValue("id")
		outcome, err := orders.Do(r.Context(), id, "", func(ctx context.Context) (string, error) { return s.checkout(ctx, id) })
		if err != nil {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		_, _ = io.WriteString(w, outcome.Value)
	})).URL)
}

type shop struct {
	bank string
	db   store.Transactor[pgx.Tx]
}

func (s *shop) checkout(ctx context.Context, id string) (receipt string, err error) {
	if _, err = api.TxStep(ctx, s.db, "reserve", func(ctx context.Context, tx pgx.Tx) (bool, error) {
		_, err := tx.Exec(ctx, "INSERT INTO reservations VALUES ($1)", id)
		return true, err
	}); err != nil {
		return "", err
	}
	call := func(ctx context.Context, path string) (string, error) {
		deadline, _ := ctx.Deadline()
		return post(ctx, s.bank+path, url.Values{"id": {id}, "key": {api.StepKey(ctx)}, "expires": {deadline.Format(time.RFC3339Nano)}})
	}
	if receipt, err = api.Step(ctx, "charge", func(ctx context.Context) (string, error) { return call(ctx, "/charge") }, api.StepOptions[string]{
		CheckAfter: checkAfter,
		Check: func(ctx context.Context) (string, bool, error) {
			found, err := call(ctx, "/find")
			return found, found != "", err
		},
	}); err != nil {
		return "", err
	}
	_, err = api.Step(ctx, "mail", func(ctx context.Context) (string, error) { return call(ctx, "/mail") }, api.StepOptions[string]{Repeatable: true})
	return receipt, err
}

func post(ctx context.Context, address string, query url.Values) (string, error) {
	response, err := http.DefaultClient.Do(must(http.NewRequestWithContext(ctx, http.MethodPost, address+"?"+query.Encode(), nil)))
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("status %d", response.StatusCode)
	}
	return string(body), err
}

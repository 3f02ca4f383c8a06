package storecopy

import (
	"bytes"
	"compress/gzip"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/internal/storeopen"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/postgres"
	"github.com/keyactor/keyactor/store/sqlite"
)

func TestEveryKindOfRecordArrivesWhole(t *testing.T) {
	eachDirection(t, func(t *testing.T, from, to *end) {
		ctx := t.Context()
		paid := request("paid \x00\xff'", completed)
		paid.Node, paid.Owner, paid.Fingerprint, paid.Codec, paid.Version = "node", "owner", "print", "cbor", "details\x00"
		paid.Value, paid.RawSize, paid.MaxAge = []byte("receipt"), 70, time.Hour
		resumable := request("resumable", halted)
		resumable.Resumable, resumable.Args, resumable.Reason = true, []byte("steps"), "timed out"
		tagged := entry(strings.Repeat("long", 1000), "value")
		tagged.Tags, tagged.Permanent, tagged.MaxIdle, tagged.Args = []string{"red", ""}, true, time.Hour, []byte("args")
		notFound, gone := entry("", ""), request("expired", completed)
		notFound.State, gone.MaxAge = failed, time.Microsecond
		from.put(paid, request("declined", failed), request("halted", halted), resumable, tagged, notFound, gone)
		from.claim(request("lapsed", processing), 0)
		from.claim(entry("loading", ""), time.Hour)
		must(0, from.Touch(ctx, tagged.Name, []store.Hits{{Key: tagged.Key, Count: 5}}))
		later := request("of a later version", 42)
		later.Kind, later.Args = 9, []byte("unknown")
		from.plant(copyOf(later, store.Receipt{Token: "t", Label: "pay", Committed: true, Result: []byte("paid")}, store.Receipt{Token: "t", Label: "closed"}))

		before := from.contents()
		from.wantCopy(to, Counts{Requests: 6, Entries: 3, Receipts: 1, Copied: 9})
		to.wantContents(before)
		from.wantContents(before)
		result, _, err := to.Receipt(ctx, store.Step{Name: later.Name, Key: later.Key, Token: "t", Label: "pay"})
		same(t, "the receipt", string(must(result, err)), "paid")
		same(t, "receipts", len(must(to.Survey(ctx, later.Name, [][]byte{later.Key}))[0].Receipts), 2)
		from.wantCopy(to, Counts{Requests: 6, Entries: 3, Receipts: 1})
		same(t, "entries with the tag", must(to.Delete(ctx, store.Delete{Name: tagged.Name, Tag: "red"})), 1)
	})
}

func TestStoresOfTheReleaseAreCopied(t *testing.T) {
	fixture := func(name string) []byte {
		return must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(must(os.ReadFile("../../../../tests/durable/testdata/" + name)))))))
	}
	released := map[string]func(t *testing.T) string{
		"sqlite": func(t *testing.T) string {
			path := filepath.Join(t.TempDir(), "released.db")
			return must(path, os.WriteFile(path, fixture("format1.db.gz"), 0o600))
		},
		"postgres": func(t *testing.T) string { return pgtest.Restore(t, fixture("format1.sql.gz")) },
	}
	for fromKind, restore := range released {
		for toKind, empty := range kinds {
			t.Run(fromKind+" to "+toKind, func(t *testing.T) {
				from, to := open(t, restore(t), storeopen.Options{MustExist: true}), empty(t)
				// To a clock that is behind the fixture's, its lease has yet to end.
				killed := from.get(request("killed", processing))
				must(0, from.Renew(t.Context(), killed.Name, []store.Held{{Key: killed.Key, Token: killed.Token}}, 0))
				from.wantCopy(to, Counts{Requests: 4, Entries: 5, Copied: 9})
				to.wantContents(from.contents())
			})
		}
	}
}

func (e *end) transactor() store.Transactor[*sql.Tx] {
	if s, ok := e.Store.(*sqlite.Store); ok {
		db := must(sql.Open("sqlite", e.location))
		e.t.Cleanup(func() { must(0, db.Close()) })
		return s.SQL(db)
	}
	db := must(sql.Open("pgx", pgtest.With(e.location, "schema", "")))
	e.t.Cleanup(func() { must(0, db.Close()) })
	return e.Store.(*postgres.Store).SQL(db)
}

// dying loses its store just after a step's commit, which only the receipt then tells of.
type dying struct {
	store.Transactor[*sql.Tx]
	store io.Closer
}

func (d dying) TransactStep(ctx context.Context, step store.Step, work func(context.Context, *sql.Tx) ([]byte, error)) error {
	return errors.Join(d.Transactor.TransactStep(ctx, step, work), d.store.Close(), errors.New("killed"))
}

func TestAServiceOnTOResumesWhereFROMsDied(t *testing.T) {
	eachDirection(t, func(t *testing.T, from, to *end) {
		ctx, ran := t.Context(), ""
		order := func(e *end, db store.Transactor[*sql.Tx]) (api.Status[string], error) {
			rt := must(api.Start(api.Config{StoreTimeout: time.Minute}))
			defer func() {
				ended, cancel := context.WithCancel(ctx)
				cancel()
				_ = rt.Close(ended) // The first service has lost its store.
			}()
			orders := must(api.NewTracker(rt, "orders", api.TrackerOptions[string]{Store: e.Store, Resumable: true}))
			_, err := orders.Do(api.WithDetails(ctx, "two books"), "order", "print", func(ctx context.Context) (string, error) {
				charge, _ := api.Step(ctx, "charge", func(context.Context) (string, error) { ran += "charge "; return "ch_1", nil }, api.StepOptions[string]{})
				row, err := api.TxStep(ctx, db, "book", func(context.Context, *sql.Tx) (int, error) { ran += "book "; return 17, nil })
				return fmt.Sprint(charge, " ", row), err
			})
			if err != nil {
				return api.Status[string]{}, err
			}
			return orders.Lookup(ctx, "order")
		}
		first := open(t, from.location, storeopen.Options{})
		if _, err := order(first, dying{first.transactor(), first}); err == nil {
			t.Fatal("the order outlived its store")
		}
		_, err := from.copyTo(to)
		wantRefusal(t, err, "FROM has live requests: 1", `"order" of "orders"`, "the leases end in")
		claim := from.get(request("order", processing))
		must(0, from.Renew(ctx, claim.Name, []store.Held{{Key: claim.Key, Token: claim.Token}}, 0))
		from.wantCopy(to, Counts{Requests: 1, Receipts: 1, Copied: 1})

		status := must(order(to, to.transactor()))
		same(t, "the outcome", status.Value+", "+status.Details, "ch_1 17, two books")
		same(t, "the steps that ran", ran, "charge book ")
		from.wantCopy(to, Counts{Kept: 1})
	})
}

func TestLargeValuesAndReceiptsTravelAFewAtATime(t *testing.T) {
	from, to, large := onSQLite(t), onSQLite(t), bytes.Repeat([]byte("x"), batchBytes/2)
	for i := range 5 {
		value := entry(fmt.Sprint(i), "")
		value.Value = large
		from.plant(copyOf(value))
		from.plant(copyOf(request(fmt.Sprint(i), halted), store.Receipt{Token: "t", Committed: true, Result: large}))
	}
	most := 0
	from.wantCopy(intercepted{to, func(imports []store.Import, do func() error) error {
		most = max(most, len(imports))
		return do()
	}}, Counts{Requests: 5, Entries: 5, Receipts: 5, Copied: 10})
	same(t, "the most records in a commit", most, 2)
	to.wantContents(from.contents())
}

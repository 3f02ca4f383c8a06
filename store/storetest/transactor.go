package storetest

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"testing"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// Database is what [RunTransactor] needs of one new, empty database.
type Database[Tx any] struct {
	// A and B are two handles on its store, as two processes would have them. They
	// are also a [store.Holder] and a [store.Receipts].
	A, B store.Store
	// TransactorA and TransactorB belong to A and to B.
	TransactorA, TransactorB store.Transactor[Tx]
	// Insert adds a row to a table of the application's, which allows duplicates.
	Insert func(ctx context.Context, tx Tx, text string) error
	// Rows returns that table's committed rows, in any order.
	Rows func(ctx context.Context) ([]string, error)
}

// RunTransactor checks a [store.Transactor] and its store's [store.Receipts], as
// subtests of t, one after another.
//
// Each call of open must make a database, or a set of tables, apart from all
// others, and close it with t.Cleanup. One subtest calls it twice.
//
// The suite cannot lose a commit's answer. Test that yourself.
func RunTransactor[Tx any](t *testing.T, open func(t *testing.T) Database[Tx]) {
	for _, c := range slices.Concat(transactChecks[Tx](), receiptChecks[Tx](), quietChecks[Tx]()) {
		t.Run(c.name, func(t *testing.T) {
			db := open(t)
			for _, s := range []store.Store{db.A, db.B} {
				_, holds := s.(store.Holder)
				if _, receipts := s.(store.Receipts); !holds || !receipts {
					t.Fatalf("a store with a transactor must be a store.Holder and a store.Receipts, and %T is not", s)
				}
			}
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()
			c.run(t, side[Tx]{handle{t, ctx, db.A}, db.TransactorA, db}, side[Tx]{handle{t, ctx, db.B}, db.TransactorB, db})
		})
	}
	t.Run("ServesOnlyItsOwnDatabase", func(t *testing.T) {
		db, another := open(t), open(t)
		for range 2 { // The second answer may be a remembered one.
			equal(t, "the error for its own store", db.TransactorA.Serves(t.Context(), db.A), nil)
			equal(t, "the error for a second handle", db.TransactorA.Serves(t.Context(), db.B), nil)
			for _, s := range []store.Store{another.A, struct{ store.Store }{}} {
				wantIs(t, db.TransactorA.Serves(t.Context(), s), messages.ErrInvalid)
			}
		}
	})
}

type txCheck[Tx any] struct {
	name string
	run  func(t *testing.T, a, b side[Tx])
}

// A side is one process's store and transactor.
type side[Tx any] struct {
	handle
	store.Transactor[Tx]
	db Database[Tx]
}

var errWork = errors.New("the work's own error")

func wantIs(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("the error is %v, want %v", err, want)
	}
}

func (s side[Tx]) wantRows(want ...string) {
	s.t.Helper()
	got, err := s.db.Rows(s.ctx)
	s.must(err)
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		s.t.Fatalf("the application's rows are %q, want %q", got, want)
	}
}

// transact inserts the content's token, and commits the content.
func (s side[Tx]) transact(c store.Content) (store.Record, error) {
	return s.Transact(s.ctx, c.Name, c.Key, func(ctx context.Context, tx Tx) (store.Content, error) {
		return c, s.db.Insert(ctx, tx, c.Token)
	})
}

// eachFailure has run call work that inserts a row and then fails, in every way.
func (s side[Tx]) eachFailure(run func(ctx context.Context, work func(context.Context, Tx) error) error) {
	s.t.Helper()
	for how, fail := range map[string]func(cancel func()) error{
		"error":  func(func()) error { return errWork },
		"panic":  func(func()) error { panic(errWork) },
		"Goexit": func(func()) error { runtime.Goexit(); return nil },
		"cancel": func(cancel func()) error { cancel(); return nil },
	} {
		ctx, cancel := context.WithCancel(s.ctx)
		var ended any
		calls, done := 0, make(chan struct{})
		go func() {
			defer close(done)
			defer func() {
				if p := recover(); p != nil {
					ended = p
				}
			}()
			ended = run(ctx, func(ctx context.Context, tx Tx) error {
				calls++
				if err := s.db.Insert(ctx, tx, how); err != nil {
					return err
				}
				return fail(cancel)
			})
		}()
		<-done
		cancel()
		equal(s.t, "the number of calls", calls, 1)
		switch how {
		case "error", "panic":
			equal[any](s.t, "the "+how, ended, errWork)
		case "cancel":
			err, _ := ended.(error)
			wantIs(s.t, err, context.Canceled)
		}
		s.wantRows()
	}
}

func transactChecks[Tx any]() []txCheck[Tx] {
	return []txCheck[Tx]{
		{"TransactCommitsTheWorkWithItsOutcome", func(t *testing.T, a, b side[Tx]) {
			want := aged(request("k", "t", completed), long, 0)
			want.Node, want.Owner, want.Fingerprint, want.Codec, want.Version = "node", "owner", "print", "cbor", "\x00\xff"
			want.Args, want.RawSize = []byte("args"), 99
			before := a.now()
			rec, err := a.Transact(a.ctx, name, want.Key, func(ctx context.Context, tx Tx) (store.Content, error) {
				a.must(a.db.Insert(ctx, tx, "t"))
				wantRecord(t, b.get("k"), absent, "")
				return want, nil
			})
			a.must(err)
			wantRecord(t, rec, completed, "t")
			stored := b.get("k")
			wantContent(t, stored.Content, want)
			wantBetween(t, "ExpiresAt", stored.ExpiresAt, before.Add(long), stored.Now.Add(long))
			wantBetween(t, "the returned ExpiresAt", rec.ExpiresAt, stored.ExpiresAt, stored.ExpiresAt)
			equal(t, "LeaseEnd.IsZero", stored.LeaseEnd.IsZero(), true)
			b.wantKeys(store.Query{Kind: store.KindRequest, State: completed}, "k")
			b.wantRows("t")
		}},
		{"TransactTakesAnyKey", func(t *testing.T, a, b side[Tx]) {
			keys := []string{"\x00\xff", string(make([]byte, 5000)) + "a", string(make([]byte, 5000)) + "b"}
			for i, key := range keys {
				_, err := a.transact(request(key, fmt.Sprint(i), completed))
				a.must(err)
				wantContent(t, b.get(key).Content, request(key, fmt.Sprint(i), completed))
			}
			b.wantKeys(store.Query{}, keys...)
		}},
		{"TransactReturnsARecordThatExists", func(t *testing.T, a, b side[Tx]) {
			_, err := a.transact(request("transacted", "first", completed))
			a.must(err)
			a.mixed()
			a.put(request("failed", "t", failed))
			for _, want := range a.scan(store.Query{}) {
				rec, err := b.transact(request(string(want.Key), "second", completed))
				b.must(err)
				wantContent(t, rec.Content, want.Content)
				wantContent(t, a.get(string(want.Key)).Content, want.Content)
			}
			a.wantRows("first")
		}},
		{"TransactedRequestExpires", func(t *testing.T, a, b side[Tx]) {
			for _, key := range []string{"pruned", "reused"} {
				rec, err := a.transact(aged(request(key, key, completed), brief, 0))
				a.must(err)
				a.pass(rec.ExpiresAt)
			}
			want := request("reused", "again", completed)
			want.Value = nil
			_, err := b.transact(want)
			b.must(err)
			equal(t, "the number pruned", a.prune("", 10), 1)
			wantContent(t, a.get("reused").Content, want)
			a.wantRows("pruned", "reused", "again")
		}},
		{"TransactRollsBackWorkThatFails", func(t *testing.T, a, b side[Tx]) {
			a.eachFailure(func(ctx context.Context, work func(context.Context, Tx) error) error {
				for {
					rec, err := a.Transact(ctx, name, []byte("k"), func(ctx context.Context, tx Tx) (store.Content, error) {
						return request("k", "t", completed), work(ctx, tx)
					})
					if err != nil || !elsewhere(rec) {
						return err
					}
				}
			})
			wantRecord(t, b.get("k"), absent, "")
			wantRecord(t, b.transactInTurn(request("k", "next", completed)), completed, "next")
			a.wantRows("next")
		}},
		{"TransactRefusesAnUnfitOutcome", func(t *testing.T, a, b side[Tx]) {
			for _, c := range []store.Content{request("failed", "t", failed), request("no token", "", completed), entry("entry", "t")} {
				if _, err := a.transact(c); err == nil {
					t.Errorf("the outcome %q was accepted", c.Key)
				}
			}
			b.wantKeys(store.Query{})
			b.wantRows()
		}},
		{"DuplicatesGetOneResult", func(t *testing.T, a, b side[Tx]) {
			var winners []string
			for _, key := range numbers(rounds) {
				seen := make([]store.Record, 6)
				a.must(together(len(seen), func(i int) (err error) {
					seen[i], err = [...]side[Tx]{a, b}[i%2].transact(request(key, fmt.Sprint(key, " by ", i), completed))
					return err
				}))
				winner := a.get(key)
				wantRecord(t, winner, completed, winner.Token)
				for _, rec := range slices.DeleteFunc(seen, elsewhere) {
					wantRecord(t, rec, completed, winner.Token)
				}
				winners = append(winners, winner.Token)
			}
			a.wantRows(winners...)
		}},
		{"TransactOrClaimWinsARace", func(t *testing.T, a, b side[Tx]) {
			var winners []string
			for _, key := range numbers(2 * rounds) {
				var seen [2]store.Record
				a.must(together(2, func(i int) (err error) {
					if i == 0 {
						seen[i], err = a.transact(request(key, key, completed))
					} else {
						seen[i], err = b.Claim(b.ctx, claimOf(request(key, "claim", processing), "", long))
					}
					return err
				}))
				equal(t, "whether the transaction won", seen[0].Token == key, seen[1].Token != "claim")
				if seen[0].Token == key {
					winners = append(winners, key)
				}
			}
			a.wantRows(winners...)
		}},
	}
}

// elsewhere reports whether another transaction was running the request. One that
// was cancelled may do so until its database notices.
func elsewhere(rec store.Record) bool { return rec.State == processing && rec.Token == "" }

func (s side[Tx]) transactInTurn(c store.Content) store.Record {
	s.t.Helper()
	for {
		rec, err := s.transact(c)
		if s.must(err); !elsewhere(rec) {
			return rec
		}
	}
}

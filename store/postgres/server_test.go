package postgres

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgconn/ctxwatch"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// wantEveryHitCounted has both stores fight over the same rows.
func wantEveryHitCounted(t *testing.T, a, b *Store) {
	t.Helper()
	set(t, a, "contested")
	together(t, 16, func(i int) (err error) {
		for round := 0; round < 5 && err == nil; round++ {
			s := [...]*Store{a, b}[i%2]
			_, err = s.Write(t.Context(), store.Write{Content: entry(fmt.Sprint(i))})
			err = errors.Join(err, s.Touch(t.Context(), "things", []store.Hits{{Key: []byte("contested"), Count: 1}}))
		}
		return err
	})
	if rec, err := b.Get(t.Context(), "things", []byte("contested")); rec.Hits != 80 || err != nil {
		t.Errorf("there are %d hits, %v; want 80", rec.Hits, err)
	}
}

func TestWorksWhereTransactionsAreSerializable(t *testing.T) {
	url := pgtest.With(pgtest.URL(t), "default_transaction_isolation", "serializable")
	wantEveryHitCounted(t, open(t, url, Options{}), open(t, url, Options{}))
}

func TestConnectionsStayBounded(t *testing.T) {
	url := pgtest.URL(t)
	named, sessions := labelled(url)
	s := open(t, pgtest.With(named, "pool_max_conns", "2"), Options{})
	together(t, 100, func(i int) error {
		_, claimErr := s.Claim(t.Context(), store.Claim{Content: entry(fmt.Sprint(i)), Lease: time.Hour})
		_, getErr := s.Get(t.Context(), "things", []byte("k"))
		return errors.Join(claimErr, getErr)
	})
	conn := pgtest.Connect(t, url)
	if n := count(t, conn, "SELECT count(*)"+sessions); n > 3 {
		t.Errorf("there are %d connections, want 2 and a listener", n)
	}
	if n := count(t, conn, "SELECT count(*)"+sessions+" AND state LIKE 'idle in%'"); n != 0 {
		t.Errorf("%d connections hold a transaction open for a claim", n)
	}
}

func TestMixedBatchesDoNotDeadlock(t *testing.T) {
	url := pgtest.URL(t)
	s := open(t, url, Options{})
	// Straight to the backend's statement, since the batcher would hide a deadlock by trying again.
	together(t, 4, func(i int) (err error) {
		random := rand.New(rand.NewPCG(1, uint64(i)))
		for round := 0; round < 40 && err == nil; round++ {
			err = writeAtRandom(t.Context(), s.db, random)
		}
		return err
	})
}

func writeAtRandom(ctx context.Context, db *database, random *rand.Rand) error {
	targets := make([]*sqlstore.Target, 20)
	for i := range targets {
		targets[i] = &sqlstore.Target{Name: "things", Slot: []byte{byte(i)}}
	}
	rows, _, err := db.readTargets(ctx, targets)
	if err != nil {
		return err
	}
	for i, target := range targets {
		target.Old, target.New = rows[i], sqlstore.Row{State: 1}
		target.Action = [...]sqlstore.Action{sqlstore.Keep, sqlstore.Update, sqlstore.Remove}[random.IntN(3)]
		if target.Action != sqlstore.Keep && !target.Old.Exists() {
			target.Action = sqlstore.Insert
		}
	}
	_, err = db.exchange(ctx, db.write(targets, time.Minute), func(int, *fields) {})
	return err
}

func TestClaimsAreFlushedWhateverTheServersDefault(t *testing.T) {
	url := pgtest.URL(t)
	s, conn := open(t, pgtest.With(url, "synchronous_commit", "off"), Options{}), pgtest.Connect(t, url)
	exec(t, conn, `CREATE TABLE commits (setting text);
		CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS
			'BEGIN INSERT INTO commits VALUES (current_setting(''synchronous_commit'')); RETURN NULL; END';
		CREATE CONSTRAINT TRIGGER note AFTER INSERT OR UPDATE ON keyactor_records INITIALLY DEFERRED
			FOR EACH ROW EXECUTE FUNCTION note()`)
	_, err := s.Claim(t.Context(), store.Claim{Content: entry("k"), Lease: time.Hour})
	must(t, err)
	_, err = s.Write(t.Context(), store.Write{Content: entry("k"), IfToken: "t"})
	must(t, err)
	must(t, s.Touch(t.Context(), "things", []store.Hits{{Key: []byte("k"), Count: 1}}))
	var settings string
	must(t, conn.QueryRow(t.Context(), "SELECT string_agg(setting, ' ') FROM commits").Scan(&settings))
	if settings != "on on off" {
		t.Errorf("a claim, a write and a touch committed with %q", settings)
	}
}

func TestCallsEndWhileTheServerHangsAndWorkAfterwards(t *testing.T) {
	proxy := pgtest.NewProxy(t, pgtest.URL(t))
	s := open(t, proxy.URL(), Options{})
	set(t, s, "k")
	proxy.Hang()
	together(t, 20, func(i int) (err error) {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		if i%2 == 0 {
			_, err = s.Get(ctx, "things", []byte("k"))
		} else {
			_, err = s.Write(ctx, store.Write{Content: entry("late")})
		}
		if !errors.Is(err, context.DeadlineExceeded) {
			return fmt.Errorf("the call did not time out: %w", err)
		}
		return nil
	})
	proxy.Restore()
	set(t, s, "after")
}

func TestALoneWriteKeepsItsDeadlineIfTheApplicationsPoolWaitsForCancellations(t *testing.T) {
	const delay = 30 * time.Second
	url := pgtest.URL(t)
	proxy := pgtest.NewProxy(t, url)
	config, err := pgxpool.ParseConfig(pgtest.With(proxy.URL(), "schema", ""))
	must(t, err)
	config.ConnConfig.BuildContextWatcherHandler = func(conn *pgconn.PgConn) ctxwatch.Handler {
		return &pgconn.CancelRequestContextWatcherHandler{Conn: conn, DeadlineDelay: delay}
	}
	pool, err := pgxpool.NewWithConfig(t.Context(), config)
	must(t, err)
	defer pool.Close()
	s, err := New(t.Context(), pool, Options{Schema: pgtest.Schema(url)})
	must(t, err)
	defer func() { must(t, s.Close()) }()
	set(t, s, "k")
	proxy.Hang()
	defer proxy.Refuse()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	began := time.Now()
	_, err = s.Write(ctx, store.Write{Content: entry("late")})
	if took := time.Since(began); !errors.Is(err, context.DeadlineExceeded) || took >= delay {
		t.Errorf("the write ended after %v with %v", took, err)
	}
}

func TestCloseEndsCallsThatHang(t *testing.T) {
	proxy := pgtest.NewProxy(t, pgtest.URL(t))
	s := open(t, proxy.URL(), Options{PollOnly: true})
	proxy.Hang()
	ended := make(chan error)
	go func() {
		_, err := s.Get(t.Context(), "things", []byte("k"))
		ended <- err
	}()
	eventually(t, "the call has a connection", func() bool { return s.db.pool.Stat().AcquiredConns() > 0 })
	must(t, s.Close())
	wantError(t, <-ended, "closed")
}

func TestCutConnectionsFailNoCall(t *testing.T) {
	proxy := pgtest.NewProxy(t, pgtest.URL(t))
	s := open(t, proxy.URL(), Options{})
	together(t, 20, func(int) error {
		_, err := s.Get(t.Context(), "things", []byte("k"))
		return err
	})
	proxy.Cut()
	_, err := s.Claim(t.Context(), store.Claim{Content: entry("k"), Lease: time.Hour})
	must(t, err)
	proxy.Cut()
	_, err = s.Write(t.Context(), store.Write{Content: entry("k"), IfToken: "t"})
	must(t, err)
	proxy.Cut()
	if !stored(t, s, "k") {
		t.Error("the entry is missing")
	}
}

func TestWriteWhoseAcknowledgementIsLostIsNoConflict(t *testing.T) {
	proxy := pgtest.NewProxy(t, pgtest.URL(t))
	s := open(t, proxy.URL(), Options{})
	_, err := s.Claim(t.Context(), store.Claim{Content: entry("k"), Lease: time.Hour})
	must(t, err)
	next := entry("k")
	next.Token = "next"
	proxy.LoseAcknowledgement(func() {}, "keyactor_write")
	_, err = s.Write(t.Context(), store.Write{Content: next, IfToken: "t"})
	if err == nil || errors.Is(err, store.ErrConflict) || !stored(t, s, "k") {
		t.Errorf("Write returned %v, want the broken connection's error for a write that was made", err)
	}
}

func TestPlansMadeForAnEmptyTableSuitAFullOne(t *testing.T) {
	url := pgtest.URL(t)
	s, conn := open(t, pgtest.With(url, "pool_max_conns", "1"), Options{PollOnly: true}), pgtest.Connect(t, url)
	exec(t, conn, "ALTER TABLE keyactor_records SET (autovacuum_enabled = off); ANALYZE keyactor_records")
	exec(t, conn, "VACUUM keyactor_records")
	random := rand.New(rand.NewPCG(1, 1))
	for range 3 {
		must(t, writeAtRandom(t.Context(), s.db, random))
	}
	const rows = 10_000
	exec(t, conn, fmt.Sprint("INSERT INTO keyactor_records (revision, name, slot, state, prune_at) SELECT 1, 'things', int4send(n), 3, n FROM generate_series(1, ", rows, ") n"))
	rowsRead := func() int64 {
		n, err := s.db.number(t.Context(), `SELECT pg_stat_get_xact_tuples_returned(c) + pg_stat_get_tuples_returned(c)
			+ pg_stat_get_xact_tuples_returned(i) + pg_stat_get_tuples_returned(i)
			+ pg_stat_get_xact_tuples_returned(d) + pg_stat_get_tuples_returned(d)
			FROM CAST($1 AS regclass) c, CAST($2 AS regclass) i, CAST($3 AS regclass) d`,
			s.db.schema.fill(records), s.db.schema.fill(records)+"_pkey", s.db.schema.fill("{schema}.keyactor_due"))
		must(t, err)
		return n
	}
	before := rowsRead()
	must(t, writeAtRandom(t.Context(), s.db, random))
	_, _, err := s.db.Page(t.Context(), sqlstore.Page{Name: "things", From: []byte{}, Limit: 10})
	must(t, err)
	_, _, err = s.db.Page(t.Context(), sqlstore.Page{Name: "things", Path: sqlstore.Due, Skip: 10, Limit: 10})
	must(t, err)
	if n := rowsRead() - before; n == 0 || n > rows/10 {
		t.Errorf("a small batch and two small pages read %d rows", n)
	}
}

func TestLargeNameIsSampledFromSomePages(t *testing.T) {
	url := pgtest.URL(t)
	s := open(t, url, Options{})
	const rows = 3 * 7 * firstPages // Seven fit a page.
	exec(t, pgtest.Connect(t, url), fmt.Sprintf(`INSERT INTO keyactor_records (revision, name, slot, kind, state, value)
		SELECT n, CASE n %% 2 WHEN 0 THEN 'even' ELSE 'odd' END, int4send(n), 2, 3, repeat('v', 1000)::bytea
		FROM generate_series(1, %d) n`, rows))
	s.db.exactSample = 1000
	for _, n := range []int{100, 1000} {
		draw, err := s.Draw(t.Context(), "even", n)
		must(t, err)
		if len(draw.Records) != n || !draw.Partial || draw.Total < rows/2*0.9 || draw.Total > rows/2*1.1 {
			t.Errorf("drew %d of about %d, want %d of about %d", len(draw.Records), draw.Total, n, rows/2)
		}
	}
}

package postgres

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// guessAt is a target that guesses at a claim with the token, or at no row.
func guessAt(slot, token string) *sqlstore.Target {
	c := &sqlstore.Target{Name: "things", Slot: []byte(slot), Action: sqlstore.Replace, Durable: true}
	if c.Old = (sqlstore.Row{Ref: guessedRevision, Token: []byte(token)}); token == "" {
		c.Action = sqlstore.Insert
	}
	c.New = sqlstore.Row{
		Slot: c.Slot, Key: []byte("key of " + slot), Kind: 2, State: 3, Permanent: 1, MaxAge: 4, MaxIdle: 5,
		CreatedAt: guessedNow, LeaseEnd: int64(len(token)), PruneAt: 7, ArgsSize: 8, ValueSize: 9, RawSize: 10,
		Token: []byte("new"), Node: []byte("node"), Owner: []byte("owner"), Fingerprint: []byte{}, Reason: []byte("reason"),
		Codec: []byte("codec"), Version: []byte("version"), Args: []byte("args"), Value: []byte(slot),
	}
	return c
}

// writeAll returns the slots that were written.
func writeAll(t *testing.T, s *Store, targets ...*sqlstore.Target) (slots []string) {
	t.Helper()
	applied := make([]bool, len(targets))
	_, err := s.db.own.converse(t.Context(), func(ctx context.Context, conn *pgx.Conn) error {
		_, err := s.db.own.writeOn(ctx, conn, targets, time.Minute, applied)
		return err
	})
	must(t, err)
	for i, target := range targets {
		if applied[i] {
			slots = append(slots, string(target.Slot))
		}
	}
	return slots
}

func TestPlainStatementsWriteWhatTheFunctionWould(t *testing.T) {
	const (
		rows = `INSERT INTO keyactor_records (revision, name, slot, token, state, wanted, tags, barred, hits) VALUES
			(1, 'things', 'bare', 'mine', 2, 0, NULL, NULL, 3), (1, 'things', 'theirs', 'other', 2, 0, NULL, NULL, 0),
			(1, 'things', 'halted', 'mine', 5, 0, NULL, NULL, 0), (1, 'things', 'wanted', 'mine', 2, 1, NULL, NULL, 0),
			(1, 'things', 'tagged', 'mine', 2, 0, 't', NULL, 0), (1, 'things', 'barred', 'mine', 2, 0, NULL, 'b', 0),
			(1, 'things', 'taken', 'other', 2, 0, NULL, NULL, 0), (1, 'others', 'gone', 'mine', 2, 0, NULL, NULL, 0)`
		// The times count from the write's own.
		dump = `SELECT string_agg((to_jsonb(r) - '{revision,created_at,lease_end,prune_at}'::text[])::text ||
			concat_ws(' ', revision = 1, created_at > 1e15, nullif(lease_end, 0) - created_at, prune_at - created_at), E'\n' ORDER BY name, slot)
			FROM keyactor_records r`
	)
	var byFunction string
	for _, way := range []struct {
		options Options
		batch   int
	}{{Options{PollOnly: true}, 100}, {Options{}, 100}, {Options{}, 1}} {
		url := pgtest.URL(t)
		s, conn := open(t, url, way.options), pgtest.Connect(t, url)
		exec(t, conn, rows)
		targets := []*sqlstore.Target{guessAt("taken", ""), guessAt("free", "")}
		for slot := range strings.FieldsSeq("theirs halted wanted bare tagged barred gone") {
			targets = append(targets, guessAt(slot, "mine"))
		}
		var written []string
		for batch := range slices.Chunk(targets, way.batch) {
			written = append(written, writeAll(t, s, batch...)...)
		}
		if !slices.Equal(written, []string{"free", "bare"}) {
			t.Errorf("with %+v it wrote %q", way, written)
		}
		var got string
		must(t, conn.QueryRow(t.Context(), dump).Scan(&got))
		if byFunction == "" {
			byFunction = got
		} else if got != byFunction {
			t.Errorf("with %+v the rows are\n%s\nwant\n%s", way, got, byFunction)
		}
	}
}

func TestGuessesThatWerePlannedForAnEmptyTableUseItsIndex(t *testing.T) {
	url := pgtest.URL(t)
	s, conn := open(t, pgtest.With(url, "pool_max_conns", "1"), Options{}), pgtest.Connect(t, url)
	exec(t, conn, "ALTER TABLE keyactor_records SET (autovacuum_enabled = off); ANALYZE keyactor_records")
	exec(t, conn, "VACUUM keyactor_records")
	guessWrongly := func() {
		writeAll(t, s, guessAt("a", "mine"))
		writeAll(t, s, guessAt("a", "mine"), guessAt("b", "mine"))
	}
	for range 10 { // Left to itself, the server keeps a plan after five runs.
		guessWrongly()
	}
	const rows = 10_000
	exec(t, conn, fmt.Sprint("INSERT INTO keyactor_records (revision, name, slot, state) SELECT 1, 'things', int4send(n), 2 FROM generate_series(1, ", rows, ") n"))
	guessWrongly()
	read, err := s.db.number(t.Context(), `SELECT pg_stat_get_xact_tuples_returned(c) + pg_stat_get_tuples_returned(c)
		+ pg_stat_get_xact_tuples_returned(i) + pg_stat_get_tuples_returned(i) FROM CAST($1 AS regclass) c, CAST($2 AS regclass) i`,
		s.db.schema.fill(records), s.db.schema.fill(records)+"_pkey")
	if err != nil || read > rows/10 {
		t.Errorf("the guesses read %d rows, %v", read, err)
	}
}

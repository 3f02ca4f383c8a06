// Package wallettest tests the examples that make a payment with api.Transact.
// They have the same flags, output and tables, and differ in how they query.
package wallettest

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/keyactor/keyactor/internal/pgtest"
)

// beExample makes the test binary run as the example.
const beExample = "WALLET_TEST_PROCESS"

// Main is an example's TestMain.
func Main(m *testing.M, main func()) {
	if os.Getenv(beExample) != "" {
		main()
		return
	}
	m.Run()
}

// Run runs the example as real processes, on a server of its own.
func Run(t *testing.T) {
	r := &rig{T: t, url: pgtest.Private(t).URL()}
	var err error
	r.conn, err = pgx.Connect(t.Context(), r.url)
	r.check(err)
	defer r.conn.Close(t.Context())
	r.want("a first payment", r.start("first", 100).output(), "{Payment:1 Refused:false}, replayed: false")
	r.want("its retry", r.start("first", 100).output(), "{Payment:1 Refused:false}, replayed: true")
	r.want("another amount", r.start("first", 101).output(), "fingerprint")
	r.want("too much", r.start("large", 5000).output(), "{Payment:0 Refused:true}, replayed: false")
	r.want("its retry", r.start("large", 5000).output(), "{Payment:0 Refused:true}, replayed: true")
	r.wantTables(900, 1)
	r.duplicates()
	r.crash()
}

func (r *rig) duplicates() {
	const copies = 5
	release := r.holdInserts()
	var payers []*payer
	for range copies {
		payers = append(payers, r.start("twin", 200))
	}
	// One is between its writes, and the others have connected.
	r.await("SELECT count(*) = 1 FROM pg_stat_activity WHERE wait_event = 'advisory' AND query ILIKE 'INSERT INTO %payments%'")
	r.await(fmt.Sprintf("SELECT count(DISTINCT application_name) = %d FROM pg_stat_activity WHERE application_name LIKE 'payer%%'", copies))
	release()
	outputs := map[string]int{}
	for _, p := range payers {
		outputs[p.output()]++
	}
	if outputs["{Payment:2 Refused:false}, replayed: false"] != 1 || outputs["{Payment:2 Refused:false}, replayed: true"] != copies-1 {
		r.Errorf("the duplicates printed %v", outputs)
	}
	r.wantTables(700, 2)
}

func (r *rig) crash() {
	release := r.holdInserts()
	victim := r.start("crash", 300)
	r.await("SELECT count(*) = 1 FROM pg_stat_activity WHERE wait_event = 'advisory' AND query ILIKE 'INSERT INTO %payments%'")
	r.check(victim.Process.Kill())
	victim.output()
	release()
	// The server finishes the dead process's statement, and only then finds that it has gone.
	r.await("SELECT count(*) = 0 FROM pg_stat_activity WHERE application_name LIKE 'payer%'")
	r.wantTables(700, 2)
	r.want("the retry after a crash", r.start("crash", 300).output(), "Refused:false}, replayed: false")
	r.wantTables(400, 3)
}

type rig struct {
	*testing.T
	url     string
	conn    *pgx.Conn
	started int
}

type payer struct {
	*exec.Cmd
	printed bytes.Buffer
}

func (r *rig) start(id string, cents int) *payer {
	r.started++
	url := pgtest.With(r.url, "application_name", fmt.Sprint("payer", r.started))
	p := &payer{Cmd: exec.CommandContext(r.Context(), os.Args[0], "-db", url, "-id", id, "-cents", fmt.Sprint(cents))}
	p.Env, p.Stdout, p.Stderr = append(os.Environ(), beExample+"=1", "GORACE=atexit_sleep_ms=0"), &p.printed, &p.printed
	r.check(p.Start())
	return p
}

func (p *payer) output() string {
	_ = p.Wait() // A failure shows in the output.
	return strings.TrimSpace(p.printed.String())
}

// holdInserts stops each payment after its debit and before its insert.
func (r *rig) holdInserts() (release func()) {
	r.exec(`CREATE OR REPLACE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NEW; END';
		CREATE OR REPLACE TRIGGER hold BEFORE INSERT ON payments FOR EACH ROW EXECUTE FUNCTION hold();
		SELECT pg_advisory_lock(1)`)
	return func() { r.exec("SELECT pg_advisory_unlock(1)") }
}

func (r *rig) exec(script string) {
	r.Helper()
	_, err := r.conn.Exec(r.Context(), script)
	r.check(err)
}

func (r *rig) await(condition string) {
	r.Helper()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		var holds bool
		if r.check(r.conn.QueryRow(r.Context(), condition).Scan(&holds)); holds {
			return
		}
	}
	r.Fatal("this never held: ", condition)
}

func (r *rig) wantTables(balance, payments int) {
	r.Helper()
	var got [2]int
	r.check(r.conn.QueryRow(r.Context(), "SELECT (SELECT cents FROM accounts), count(*) FROM payments").Scan(&got[0], &got[1]))
	if got != [2]int{balance, payments} {
		r.Fatalf("the balance is %d after %d payments; want %d after %d", got[0], got[1], balance, payments)
	}
}

func (r *rig) want(what, output, text string) {
	r.Helper()
	if !strings.Contains(output, text) {
		r.Fatalf("%s printed %q; want %q", what, output, text)
	}
}

func (r *rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

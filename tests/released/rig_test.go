package released

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/tests/released/internal/service"
)

// database is an empty store, and the two versions that share it.
type database struct {
	*testing.T
	released, current version
	location, runs    string
}

// onEachStore runs a test on SQLite and on PostgreSQL.
func onEachStore(t *testing.T, test func(*database)) {
	released, current := versions(t)
	for _, name := range []string{"sqlite", "postgres"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			d := &database{t, released, current, filepath.Join(dir, "app.db"), filepath.Join(dir, "runs")}
			if name == "postgres" {
				d.location = pgtest.URL(t)
			}
			test(d)
		})
	}
}

// bothWays also runs it with each version in each part.
func bothWays(t *testing.T, test func(d *database, first, second version)) {
	versions(t)
	t.Run("released first", func(t *testing.T) { onEachStore(t, func(d *database) { test(d, d.released, d.current) }) })
	t.Run("current first", func(t *testing.T) { onEachStore(t, func(d *database) { test(d, d.current, d.released) }) })
}

// open runs this version in the test's own process, for API that the release lacks.
func (d *database) open() (*api.Runtime, service.Store) {
	records := must(service.Open(d.Context(), d.location))
	rt := must(api.Start(api.Config{StoreTimeout: time.Minute}))
	d.Cleanup(func() {
		if err := errors.Join(rt.Close(context.Background()), records.Close()); err != nil {
			d.Error(err)
		}
	})
	return rt, records
}

// refused is the command's exit code for a request in the wrong state.
const refused = 4

// command runs a version's keyactor on the store, checks its exit code, and returns its output and complaint.
func (d *database) command(v version, code int, verb string, args ...string) string {
	d.Helper()
	output, err := run("", v.command, append([]string{verb, d.location}, args...)...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == code {
		return string(output) + err.Error()
	} else if err == nil && code == 0 {
		return string(output)
	}
	d.Fatalf("keyactor %s %q gave %q, %v; want exit code %d", verb, args, output, err, code)
	return ""
}

// rows counts a table's rows, since a store hides expired records whether or not they are pruned.
func (d *database) rows(table string) (n int) {
	db := openSQL(d.location)
	defer db.Close()
	must(0, db.QueryRow("SELECT count(*) FROM "+table).Scan(&n))
	return n
}

// openSQL connects to the store's database as an application does.
func openSQL(location string) *sql.DB {
	if strings.HasPrefix(location, "postgres") {
		return must(sql.Open("pgx", strings.Replace(location, "schema=", "search_path=", 1)))
	}
	return must(sql.Open("sqlite", location+"?_pragma=busy_timeout(60000)"))
}

// wantRuns checks how often the services have run each ID, and that they ran no other.
func (d *database) wantRuns(want map[string]int) {
	d.Helper()
	got := map[string]int{}
	for _, id := range strings.Fields(string(must(os.ReadFile(d.runs)))) {
		got[id]++
	}
	if !maps.Equal(got, want) {
		d.Errorf("the runs are %v, want %v", got, want)
	}
}

// eventually waits on the real clock, which child processes share.
func (d *database) eventually(what string, holds func() bool) {
	d.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			d.Fatal("still waiting until " + what)
		}
	}
}

// process is a running service.
type process struct {
	*testing.T
	cmd    *exec.Cmd
	stdin  io.WriteCloser
	stdout *json.Decoder
	stderr strings.Builder
}

// start returns once the service has opened the store.
func (d *database) start(v version, config service.Config, env ...string) *process {
	d.Helper()
	p := &process{T: d.T, cmd: exec.Command(v.service)}
	// The race detector would sleep for a second at each exit.
	p.cmd.Env = slices.Concat(os.Environ(), env, []string{serviceVariable + "=1", "GORACE=atexit_sleep_ms=0"})
	p.stdin, p.stdout, p.cmd.Stderr = must(p.cmd.StdinPipe()), json.NewDecoder(must(p.cmd.StdoutPipe())), &p.stderr
	must(0, p.cmd.Start())
	d.Cleanup(p.kill)
	config.Location, config.Runs = d.location, d.runs
	p.send(config)
	return p
}

func (p *process) send(line any) (reply service.Reply) {
	p.Helper()
	watchdog := time.AfterFunc(2*time.Minute, func() { _ = p.cmd.Process.Kill() })
	defer watchdog.Stop()
	if err := errors.Join(json.NewEncoder(p.stdin).Encode(line), p.stdout.Decode(&reply)); err != nil {
		p.Fatalf("no reply to %+v: %v", line, err)
	}
	return reply
}

// call is for a service whose requests all have one fingerprint. Use send for another.
func (p *process) call(op, id, value string) result {
	p.Helper()
	return result{p.T, p.send(service.Call{Op: op, ID: id, Fingerprint: fingerprint, Value: value})}
}

const fingerprint = "10 EUR"

// stop lets the service close.
func (p *process) stop() {
	p.Helper()
	p.stdin.Close()
	if err := p.cmd.Wait(); err != nil {
		p.Fatalf("the service failed: %v: %s", err, &p.stderr)
	}
}

// kill sends SIGKILL. A service that has complained fails the test.
func (p *process) kill() {
	if p.cmd.ProcessState != nil {
		return
	}
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait() // It reports the signal.
	if p.stderr.Len() > 0 {
		p.Errorf("the service failed: %s", &p.stderr)
	}
}

type result struct {
	t *testing.T
	service.Reply
}

func (r result) gives(value string) {
	r.t.Helper()
	if r.Reply != (service.Reply{Value: value}) {
		r.t.Fatalf("got %+v, want %q", r.Reply, value)
	}
}

func (r result) replays(value string) {
	r.t.Helper()
	if r.Reply != (service.Reply{Value: value, Replayed: true}) {
		r.t.Fatalf("got %+v, want a replay of %q", r.Reply, value)
	}
}

func (r result) fails(want error) {
	r.t.Helper()
	if r.Is != want.Error() {
		r.t.Fatalf("got %+v, want %v", r.Reply, want)
	}
}

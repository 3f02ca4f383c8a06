package storecopy

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/internal/storeopen"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Run(m)) }

const (
	absent     = messages.StateUnknown
	processing = messages.StateProcessing
	completed  = messages.StateCompleted
	failed     = messages.StateFailed
	halted     = messages.StateHalted
)

// must is for calls that only a broken test or machine makes fail.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func same[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func wantRefusal(t *testing.T, err error, parts ...string) {
	t.Helper()
	if _, ok := errors.AsType[Refusal](err); !ok {
		t.Fatalf("got %v, want a refusal", err)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("the refusal lacks %q: %v", part, err)
		}
	}
}

// An end is FROM or TO.
type end struct {
	storeopen.Store
	t        *testing.T
	location string
}

func open(t *testing.T, location string, opts storeopen.Options) *end {
	e := &end{must(storeopen.Open(t.Context(), location, opts)), t, location}
	t.Cleanup(func() { must(0, e.Close()) })
	return e
}

func onSQLite(t *testing.T) *end {
	return open(t, filepath.Join(t.TempDir(), "app.db"), storeopen.Options{})
}

func onPostgres(t *testing.T) *end { return open(t, pgtest.URL(t), storeopen.Options{}) }

var kinds = map[string]func(*testing.T) *end{"sqlite": onSQLite, "postgres": onPostgres}

func eachDirection(t *testing.T, test func(t *testing.T, from, to *end)) {
	for fromKind, from := range kinds {
		for toKind, to := range kinds {
			t.Run(fromKind+" to "+toKind, func(t *testing.T) { test(t, from(t), to(t)) })
		}
	}
}

// run copies, and calls each hook as its stage begins.
func run(ctx context.Context, from, to Store, opts Options, hooks map[string]func()) (Counts, error) {
	opts.Progress = func(int) {}
	opts.Stage = func(stage string) {
		if hook := hooks[stage]; hook != nil {
			hook()
		}
	}
	move, err := Begin(ctx, from, opts)
	if err != nil {
		return Counts{}, err
	}
	return move.To(ctx, to)
}

func (e *end) copyTo(to Store) (Counts, error) {
	return run(e.t.Context(), e, to, Options{Source: e.location}, nil)
}

func (e *end) wantCopy(to Store, want Counts) {
	e.t.Helper()
	got, err := e.copyTo(to)
	if err != nil {
		e.t.Fatal(err)
	}
	same(e.t, "the counts", got, want)
}

func request(id string, state messages.State) store.Content {
	return store.Content{Name: "orders", Key: []byte(id), Kind: store.KindRequest, State: state, Token: "token of " + id}
}

func entry(key, value string) store.Content {
	return store.Content{Name: "prices", Key: []byte(key), Kind: store.KindEntry, State: completed, Token: "token of " + value, Value: []byte(value)}
}

func (e *end) get(c store.Content) store.Record { return must(e.Get(e.t.Context(), c.Name, c.Key)) }

func (e *end) claim(c store.Content, lease time.Duration) {
	must(e.Claim(e.t.Context(), store.Claim{Content: c, Lease: lease}))
}

// put writes over whatever the store has, as a service would.
func (e *end) put(contents ...store.Content) {
	for _, c := range contents {
		e.claim(c, 0)
		must(e.Write(e.t.Context(), store.Write{Content: c, IfToken: e.get(c).Token}))
	}
}

func (e *end) remove(c store.Content) {
	c.State = absent
	e.put(c)
}

// plant writes records that no call of this version would, or many at once.
func (e *end) plant(copies ...store.Copy) {
	at := must(clockOf(e.t.Context(), e)).Add(-time.Minute)
	for some := range slices.Chunk(copies, store.MaxCopyBatch) {
		var imports []store.Import
		for _, c := range some {
			c.CreatedAt = at
			imports = append(imports, store.Import{Copy: c})
		}
		must(0, e.Import(e.t.Context(), some[0].Name, imports))
	}
}

func copyOf(c store.Content, receipts ...store.Receipt) store.Copy {
	return store.Copy{Record: store.Record{Content: c}, Receipts: receipts}
}

func (e *end) plantRequests(n int) {
	var copies []store.Copy
	for i := range n {
		copies = append(copies, copyOf(request(fmt.Sprintf("%05d", i), halted)))
	}
	e.plant(copies...)
}

// contents reads everything, by other calls than those that a copy checks with.
func (e *end) contents() map[string]store.Record {
	all := map[string]store.Record{}
	for record, err := range e.Scan(e.t.Context(), store.Query{}) {
		record.Now = must(time.Time{}, err)
		for _, field := range []*[]byte{&record.Key, &record.Args, &record.Value} {
			if len(*field) == 0 {
				*field = nil // A store need not tell the two apart.
			}
		}
		all[record.Name+"/"+string(record.Key)] = record
	}
	return all
}

func (e *end) wantContents(want map[string]store.Record) {
	e.t.Helper()
	got := e.contents()
	same(e.t, "the number of records", len(got), len(want))
	for address, record := range want {
		if !reflect.DeepEqual(got[address], record) {
			e.t.Fatalf("%.100q is\n%.1000s, want\n%.1000s", address, fmt.Sprintf("%+v", got[address]), fmt.Sprintf("%+v", record))
		}
	}
}

// intercepted has a say in each Import that has something to write.
type intercepted struct {
	*end
	around func(imports []store.Import, do func() error) error
}

func (s intercepted) Import(ctx context.Context, name string, imports []store.Import) error {
	if len(imports) == 0 {
		return nil
	}
	return s.around(imports, func() error { return s.end.Import(ctx, name, imports) })
}

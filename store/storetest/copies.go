package storetest

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/store"
)

var copyChecks = []check{
	{"ImportKeepsRecordsWhole", importKeepsRecordsWhole},
	{"ImportIsAllOrNothing", importIsAllOrNothing},
	{"ImportReplacesReceipts", importReplacesReceipts},
	{"ImportLogsTheEntriesThatItReplaces", importLogsReplacedEntries},
	{"NoteOutlastsItsRecord", noteOutlastsItsRecord},
	{"QuietSeesRequestsAndNoEntries", quietSeesRequests},
}

func (h handle) copier() store.Copier { return h.Store.(store.Copier) }

func (h handle) survey(key string) store.Copy {
	h.t.Helper()
	copies, err := h.copier().Survey(h.ctx, name, [][]byte{[]byte("another key"), []byte(key)})
	h.must(err)
	return copies[1]
}

func (h handle) load(imports ...store.Import) {
	h.t.Helper()
	h.must(h.copier().Import(h.ctx, name, imports))
}

// importOf returns an import of a record that is an hour old, over what the store has now.
func (h handle) importOf(c store.Content) store.Import {
	found := h.get(string(c.Key))
	return store.Import{
		Copy:    store.Copy{Record: store.Record{Content: c, CreatedAt: found.Now.Add(-time.Hour)}, Note: []byte("from " + c.Token)},
		IfToken: found.Token, IfCreatedAt: found.CreatedAt,
	}
}

func importKeepsRecordsWhole(t *testing.T, a, b handle) {
	hit := a.importOf(aged(entry(strings.Repeat("long", 100), "e", "red"), 3*long, long))
	hit.Permanent, hit.Args, hit.Hits, hit.LastHit = true, []byte("args"), 7, hit.CreatedAt.Add(long/2)
	lapsed := a.importOf(request("lapsed", "l", processing))
	lapsed.LeaseEnd = lapsed.CreatedAt.Add(time.Second)
	future := a.importOf(request("", "f", 77))
	future.Kind = 9
	imports := []store.Import{hit, lapsed, future, a.importOf(progress("resumable", "r", halted, "steps"))}
	a.load(imports...)
	for _, want := range imports {
		got := b.get(string(want.Key))
		wantContent(t, got.Content, want.Content)
		equal(t, "the times and hits", [4]int64{got.CreatedAt.UnixMicro(), got.LastHit.UnixMicro(), got.LeaseEnd.UnixMicro(), got.Hits},
			[4]int64{want.CreatedAt.UnixMicro(), want.LastHit.UnixMicro(), want.LeaseEnd.UnixMicro(), want.Hits})
		head := b.survey(string(want.Key))
		wantRecord(t, head.Record, want.State, want.Token)
		equal(t, "the surveyed ValueSize", head.ValueSize, int64(len(want.Value)))
		equal(t, "the note", string(head.Note), string(want.Note))
	}
	equal(t, "the expiry", b.get(string(hit.Key)).ExpiresAt.UnixMicro(), hit.LastHit.Add(long).UnixMicro())
	b.wantKeys(store.Query{Name: name, Tag: "red"}, string(hit.Key))
	b.wantKeys(store.Query{Name: name, State: halted}, "resumable")
	b.wantKeys(store.Query{Name: name, Claimed: true}, "lapsed")
}

func importIsAllOrNothing(t *testing.T, a, b handle) {
	b.put(request("settled", "t", halted))
	overClaimed, overSettled := a.importOf(request("claimed", "x", completed)), a.importOf(request("settled", "x", halted))
	b.put(request("claimed", "t", completed))
	b.pass(overSettled.IfCreatedAt)
	b.write(request("settled", "t", completed), "t")
	for _, late := range []store.Import{overClaimed, overSettled} {
		if err := a.copier().Import(a.ctx, name, []store.Import{a.importOf(entry("a", "x")), late}); !errors.Is(err, store.ErrConflict) {
			t.Fatalf("Import over %q returned %v, want ErrConflict", late.Key, err)
		}
		wantRecord(t, b.get(string(late.Key)), completed, "t")
		wantRecord(t, b.get("a"), absent, "")
		equal(t, "the note", string(b.survey("a").Note), "")
	}
}

func importReplacesReceipts(t *testing.T, a, b handle) {
	receipts, ok := b.Store.(store.Receipts)
	if !ok {
		t.Skip("the store is no store.Receipts")
	}
	first := a.importOf(progress("k", "t", halted, "steps"))
	first.Receipts = []store.Receipt{{Token: "t", Label: "old", Committed: true}}
	a.load(first)
	second := a.importOf(progress("k", "u", halted, "steps"))
	second.Receipts = []store.Receipt{{Token: "t"}, {Token: "u", Label: "pay", Committed: true, Result: []byte("paid")}}
	a.load(second)
	got := b.survey("k").Receipts
	slices.SortFunc(got, func(x, y store.Receipt) int { return strings.Compare(x.Token, y.Token) })
	if !slices.EqualFunc(got, second.Receipts, func(x, y store.Receipt) bool {
		return x.Token == y.Token && x.Label == y.Label && x.Committed == y.Committed
	}) {
		t.Fatalf("the receipts are %v, want %v", got, second.Receipts)
	}
	result, committed, err := receipts.CloseStep(b.ctx, store.Step{Name: name, Key: []byte("k"), Token: "u", Label: "pay"})
	b.must(err)
	equal(t, "committed", committed, true)
	equal(t, "the result", string(result), "paid")
}

func importLogsReplacedEntries(t *testing.T, a, b handle) {
	a.put(entry("replaced", "t", "red"))
	a.put(entry("removed", "t", "red"))
	_, cursor, err := b.Changes(b.ctx, "")
	b.must(err)
	a.load(a.importOf(entry("replaced", "u")), a.importOf(store.Content{Key: []byte("removed")}))
	changes, _, err := b.Changes(b.ctx, cursor)
	b.must(err)
	for _, key := range []string{"replaced", "removed"} {
		if !slices.ContainsFunc(changes, func(c store.Change) bool { return c.Kind == store.ChangedKey && string(c.Key) == key }) {
			t.Errorf("the changes %v lack %q", changes, key)
		}
	}
	b.wantKeys(store.Query{Name: name}, "replaced")
	b.wantKeys(store.Query{Name: name, Tag: "red"})
}

func noteOutlastsItsRecord(t *testing.T, a, b handle) {
	a.load(a.importOf(request("k", "t", halted)))
	b.write(store.Content{Name: name, Key: []byte("k")}, "t")
	b.prune("", 100)
	equal(t, "the note", string(a.survey("k").Note), "from t")

	b.put(request("k", "u", completed))
	noted := a.importOf(request("k", "v", halted))
	noted.NoteOnly = true
	for _, note := range []string{"another", ""} {
		noted.Note = []byte(note)
		a.load(noted)
		equal(t, "the note", string(b.survey("k").Note), note)
		wantRecord(t, b.get("k"), completed, "u")
	}
}

func quietSeesRequests(t *testing.T, a, b handle) {
	a.pass(a.put(request("earlier", "t", completed)).CreatedAt)
	since := a.now()
	quiet := func() bool {
		quiet, err := b.copier().Quiet(b.ctx, since)
		b.must(err)
		return quiet
	}
	a.put(entry("entry", "t"))
	equal(t, "Quiet after an entry's write", quiet(), true)
	a.put(request("later", "t", completed))
	equal(t, "Quiet after a request", quiet(), false)
}

func quietChecks[Tx any]() []txCheck[Tx] {
	return []txCheck[Tx]{{"QuietSeesAnOpenTransaction", func(t *testing.T, a, b side[Tx]) {
		copier, ok := b.Store.(store.Copier)
		if !ok {
			t.Skip("the store is no store.Copier")
		}
		since := b.now()
		quiet := func() bool {
			quiet, err := copier.Quiet(b.ctx, since)
			b.must(err)
			return quiet
		}
		equal(t, "Quiet before a transaction", quiet(), true)
		_, err := a.Transact(a.ctx, name, []byte("k"), func(context.Context, Tx) (store.Content, error) {
			equal(t, "Quiet during its work", quiet(), false)
			return request("k", "t", completed), nil
		})
		a.must(err)
		equal(t, "Quiet after its commit", quiet(), false)
	}}}
}

package storecopy

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/keyactor/keyactor/store"
)

func TestAnInterruptedCopyGoesOnAndRevivesNothing(t *testing.T) {
	const total = 2*store.MaxCopyBatch + 10
	killed := errors.New("killed")
	for kind, empty := range kinds {
		for commits := 1; commits <= 3; commits++ {
			t.Run(fmt.Sprint(kind, " after commit ", commits), func(t *testing.T) {
				from, to, left := onSQLite(t), empty(t), commits
				from.plantRequests(total)
				_, err := from.copyTo(intercepted{to, func(_ []store.Import, do func() error) error {
					if must(0, do()); left == 1 {
						return killed
					}
					left--
					return nil
				}})
				same(t, "the error", err, killed)
				arrived, want := min(commits*store.MaxCopyBatch, total), from.contents()
				last := request(fmt.Sprintf("%05d", arrived-1), halted)
				to.remove(last)
				delete(want, "orders/"+string(last.Key))
				from.wantCopy(to, Counts{Requests: total - 1, Copied: int64(total - arrived), Kept: 1})
				to.wantContents(want)
			})
		}
	}
}

func TestTheLastCommitOfAKilledCopyMayLandDuringTheNext(t *testing.T) {
	eachDirection(t, func(t *testing.T, from, to *end) {
		from.plantRequests(3)
		from.wantCopy(intercepted{to, func(_ []store.Import, do func() error) error {
			must(0, do())
			return do()
		}}, Counts{Requests: 3})
		to.wantContents(from.contents())
	})
}

func TestWhatTOHasSettledStands(t *testing.T) {
	eachDirection(t, func(t *testing.T, from, to *end) {
		from.put(request("resolved", halted), request("released", halted), request("retried", halted), request("resolved and expired", halted),
			request("untouched", completed), entry("invalidated", "old"), entry("reloaded", "old"))
		must(from.copyTo(to))
		brief, retried := request("resolved and expired", completed), request("retried", failed)
		brief.MaxAge, retried.Token = time.Microsecond, "another"
		to.put(request("resolved", completed), retried, brief, request("new", completed), entry("reloaded", "new"))
		to.remove(request("released", halted))
		to.remove(entry("invalidated", "old"))
		want := to.contents()
		for range 2 {
			from.wantCopy(to, Counts{Requests: 1, Kept: 6, Others: 1})
			to.wantContents(want)
		}
		from.put(entry("invalidated", "newer"), entry("reloaded", "newer"))
		must(run(t.Context(), from, to, Options{Source: "another spelling"}, nil))
		to.wantContents(want)
	})
}

func TestTOCatchesUpWithFROM(t *testing.T) {
	eachDirection(t, func(t *testing.T, from, to *end) {
		from.put(request("resolved", halted), entry("invalidated", "old"), entry("reloaded", "old"), entry("hit", "old"))
		must(from.copyTo(to))
		from.put(request("resolved", completed), request("new", completed), entry("reloaded", "new"))
		from.remove(entry("invalidated", "old"))
		must(0, from.Touch(t.Context(), "prices", []store.Hits{{Key: []byte("hit"), Count: 1}}))
		from.wantCopy(to, Counts{Requests: 2, Entries: 2, Copied: 4, Removed: 1})
		to.wantContents(from.contents())
	})
}

func TestAMoveBackBringsWhatHappenedSince(t *testing.T) {
	old, moved := onSQLite(t), onPostgres(t)
	old.put(request("resolved", halted), request("paid", completed), entry("invalidated", "old"))
	must(old.copyTo(moved))
	moved.put(request("resolved", completed), request("new", completed))
	moved.remove(entry("invalidated", "old"))
	moved.wantCopy(old, Counts{Requests: 3, Copied: 2, Removed: 1})
	old.wantContents(moved.contents())
}

func TestAResultOfFROMFillsAnIDThatTOReleased(t *testing.T) {
	from, to := onSQLite(t), onSQLite(t)
	from.put(request("order", halted))
	must(from.copyTo(to))
	to.remove(request("order", halted))
	from.put(request("order", completed))
	from.wantCopy(to, Counts{Requests: 1, Copied: 1})
}

func TestOtherDataInTOStays(t *testing.T) {
	from, other, to := onSQLite(t), onSQLite(t), onSQLite(t)
	other.put(request("of another store", completed), entry("of another store", "value"))
	must(other.copyTo(to))
	running := request("running", processing)
	running.Name = "another tracker"
	to.claim(running, time.Hour)
	to.put(entry("shared", "TO's"))
	from.put(request("order", completed), entry("shared", "FROM's"))
	want := to.contents()
	want["orders/order"] = from.contents()["orders/order"]
	from.wantCopy(to, Counts{Requests: 1, Copied: 1, Kept: 1, Others: 3})
	to.wantContents(want)
}

func TestConflictsAreRefusedBeforeAnyWrite(t *testing.T) {
	order, resolved := request("order", halted), request("order", completed)
	copied := func(from, to *end, c store.Content) {
		from.put(c)
		must(from.copyTo(to))
	}
	for what, diverge := range map[string]func(from, to *end){
		"TO has its own": func(from, to *end) { from.put(resolved); to.put(resolved) },
		"TO has another store's": func(from, to *end) {
			copied(onSQLite(to.t), to, order)
			from.put(resolved)
		},
		"TO has an entry there": func(from, to *end) {
			cached := resolved
			cached.Kind = store.KindEntry
			from.put(resolved)
			to.put(cached)
		},
		"both settled it": func(from, to *end) {
			copied(from, to, order)
			from.put(resolved)
			to.put(request("order", failed))
		},
		"FROM released it": func(from, to *end) { copied(from, to, order); from.remove(order) },
		"FROM ran it anew": func(from, to *end) { copied(from, to, resolved); from.put(order) },
		"TO released it, and FROM halted it again": func(from, to *end) {
			copied(from, to, order)
			to.remove(order)
			from.put(order)
		},
		"FROM is an older backup": func(from, to *end) {
			copied(from, to, order)
			from.remove(order)
			from.plant(copyOf(order))
		},
	} {
		t.Run(what, func(t *testing.T) {
			from, to := onSQLite(t), onSQLite(t)
			diverge(from, to)
			from.put(request("a new one", completed))
			want := to.contents()
			_, err := from.copyTo(to)
			wantRefusal(t, err, "conflicting requests: 1", `"order" of "orders"`, "--keep-conflicts")
			to.wantContents(want)

			must(run(t.Context(), from, to, Options{Source: from.location, KeepConflicts: true}, nil))
			must(from.copyTo(to))
			want["orders/a new one"] = from.contents()["orders/a new one"]
			to.wantContents(want)
		})
	}
}

func TestNotesOfFormat1StillMatch(t *testing.T) {
	c := copyOf(request("order", completed), store.Receipt{Committed: true})
	c.CreatedAt, c.ExpiresAt, c.ArgsSize, c.ValueSize = time.UnixMicro(1e15), time.UnixMicro(2e15), 5, 7
	packed := noteOf(sourceOf("/app.db"), &c)
	same(t, "the note", fmt.Sprintf("%x", packed), "01b48ce8a956b85028c76c5c97bf611d657f5ae0d556d5db1e00071afd498d0000")
	packed[0]++
	if _, err := readNote(packed); err == nil {
		t.Error("a note of a later format was read")
	}
}

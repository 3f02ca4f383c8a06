package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
)

// feed runs a command on the app's store, with the list on standard input.
func (a *app) feed(list, command string, args ...string) result {
	return invoke(a.t, list, append([]string{command, a.location, "--from", "-"}, args...)...)
}

func (a *app) haltedIDs(args ...string) string {
	return strings.Join(strings.Fields(a.do("halted", append(args, "--ids", "--sort", "id")...).want(exitOK).stdout), " ")
}

// tallies counts the results of a bulk action that was run with --json.
func tallies(r result) string {
	var results []ruled
	must(0, json.Unmarshal([]byte(r.stdout), &results))
	counts := map[string]int{}
	for _, result := range results {
		counts[result.Result]++
	}
	return fmt.Sprint(counts)
}

func TestHaltedFiltersAndPages(t *testing.T) {
	a := newApp(t)
	a.haltMany("order", 7, "Connection refused")
	same(t, "by ID", a.haltedIDs("--find", "DER-3"), "order-3")
	same(t, "by hash", a.haltedIDs("--find", hashOf([]byte("lost"))), "lost")
	same(t, "by reason and age", a.haltedIDs("payments", "--reason", "bank", "--newer-than", "1h"), "lost")
	a.do("halted", "--older-than", "1h").wantExactly("No request matches.\n")

	var pages []string
	for after := []string{}; after != nil; {
		r := a.do("halted", append(after, "--ids", "--sort", "id", "--limit", "3")...).want(exitOK)
		pages, after = append(pages, strings.Join(strings.Fields(r.stdout), " ")), strings.Fields(regexp.MustCompile(`--after \S+`).FindString(r.stderr))
		if a.feed(r.stdout, "release", "payments", "--yes").want(exitOK); len(after) == 0 {
			after = nil
		}
	}
	same(t, "pages", strings.Join(pages, "|"), "lost order-0 order-1|order-2 order-3 order-4|order-5 order-6")
	a.do("halted", "--after", "nonsense").want(exitUsage, "cursor")
}

func TestAFilterSettlesManyOnceItIsConfirmed(t *testing.T) {
	a := newApp(t)
	a.haltMany("order", 3, "connection refused")
	a.do("release", "--reason", "refused", "--dry-run").want(exitOK, "order-2", "3 requests would be released. Nothing was changed.")
	a.do("release", "payments", "lost", "--dry-run").want(exitOK, "1 request would be released")
	a.do("release", "--reason", "refused").want(exitRefused, `release 3 requests of "payments"`, "not confirmed")
	a.feed("lost", "release", "payments").want(exitRefused, "--yes")
	same(t, "before", a.haltedIDs(), "lost order-0 order-1 order-2")

	invoke(t, "y\n", "release", a.location, "--reason", "refused").want(exitOK, "3 requests released.")
	a.do("resolve", "payments", "--all", "--value", `{"Cents": 5}`, "-y").want(exitOK, "1 request resolved.")
	same(t, "the replay", must(replay(t, a.payments, "lost")).Cents, 5)
	a.do("release", "--all", "-y").wantExactly("No request matches.\n")
	same(t, "the paid, the declined and the resolved", a.records("payments"), 3)
}

func TestASelectionThatMayBeWiderThanMeantIsWrongUsage(t *testing.T) {
	a := newApp(t)
	for _, args := range [][]string{
		{"release", "payments"}, {"release", "payments", "--find", ""}, {"release", "payments", "--from", ""}, {"release", "", "--all"},
		{"release", "payments", "lost", "--all"}, {"release", "--reason", "a", "--reason", "b"}, {"release", "--all", "--force"},
		{"release", "--all", "--from", "-"}, {"release", "payments", "--from", a.location + ".missing"}, {"release", "--from", a.file("lost")},
		{"resolve", "--all", "--value", "{}"}, {"resolve", "payments", "--all", "--value", "{"}, {"resolve", "payments", "--from", a.file("lost")},
		{"resolve", "payments", "--from", "-", "--file", "-"}, {"resolve-step", "payments", "--all", "--value", "{}"}, {"halt", "payments"},
	} {
		a.do(args[0], append(args[1:], "--yes")...).want(exitUsage)
	}
	same(t, "halted", a.haltedIDs(), "lost")
}

func TestAListIsReadAsPeopleSaveIt(t *testing.T) {
	a := newApp(t)
	for _, id := range []string{"a", "é", "{b}"} {
		halt(t, a.payments, id, "")
	}
	const plain = "{b}\na\né\n"
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		return must(unicode.UTF16(order, bom).NewEncoder().String(strings.ReplaceAll(plain, "\n", "\r\n")))
	}
	for _, list := range []string{
		plain, "a\r\né\r\n{b}", "a\ré\r{b}\r", "\ufeffa\n\ufeffé\r\n\ufeff{b}", "\n\n a\t\n \né\u00a0\n{b}\n\n", plain + plain, "\"a\"\n\"\\u00e9\"\n{b}",
		utf16(unicode.LittleEndian, unicode.UseBOM), utf16(unicode.BigEndian, unicode.UseBOM),
		plain + hashOf([]byte("a")), hashOf([]byte("a")) + "\né\n{b}", `["a", "é", "{b}"]`,
	} {
		same(t, list, tallies(a.feed(list, "release", "payments", "--dry-run", "--json").want(exitOK)), "map[done:3]")
	}
	for list, complaint := range map[string]string{
		utf16(unicode.LittleEndian, unicode.IgnoreBOM): "save it as UTF-8",
		"{\"key\": \"a\"}\n{\"id\": \"é\"}":            "line 2: a request needs its ID",
		"[\n{\"key\": \"a\"},\n{\"key\": ":             "line 3",
	} {
		a.feed(list, "release", "payments", "--yes").want(exitUsage, complaint)
	}
	a.feed("a\nnever\n", "release", "payments", "--yes").want(exitNotFound, "skipped: no request has this ID", "1 request released, 1 skipped.")
	a.feed("paid\ndeclined\n", "release", "payments", "--yes").want(exitRefused, "the request is completed", "the request is failed")
	a.feed("lost\né\n", "release", "payments", "--reason", "bank", "--yes").want(exitOK, "1 request released, 1 skipped.")
	same(t, "left", a.haltedIDs(), `"{b}" é`)
}

var oddIDs = []string{
	"tab\there", "two\nlines", "cr\r", " padded ", `"quoted"`, `back\slash`, "\x1b]0;title\a\x1b[2J", "\u009b31m", "\xff\xfe", "\ufeffmark", "\u202eright",
	"-", "[]", `{"key": "lost"}`, noneHalted, "NAME  HASH  ID", "payments  " + hashOf([]byte("lost")) + "  lost", hashOf([]byte("lost")), strings.Repeat("long", 256),
}

func TestTheCommandsOwnOutputNamesOddIDsExactlyAndDrivesNoTerminal(t *testing.T) {
	a := newApp(t)
	for _, id := range oddIDs {
		halt(t, a.payments, id, "odd \x1b[31m")
	}
	want := a.do("release", "--reason", "odd", "--dry-run", "--json").stdout
	same(t, "all", strings.Count(want, `"done"`), len(oddIDs))
	for _, args := range [][]string{
		{"halted", "--sort", "oldest"}, {"halted", "--sort", "oldest", "--ids"}, {"halted", "--sort", "oldest", "--json"},
		{"release", "--dry-run"}, {"release", "--dry-run", "--json"},
	} {
		output := a.do(args[0], append(args[1:], "--reason", "odd")...).want(exitOK).stdout
		if flat := strings.ReplaceAll(output, "\n", ""); flat != printable(flat) {
			t.Errorf("%v printed %q", args, output)
		}
		a.feed(output, "release", "payments", "--dry-run", "--json").wantExactly(want)
	}
	a.feed("\x1b[2Jnever", "release", "payments", "--yes").want(exitNotFound, `\x1b[2Jnever`)
}

func TestALineThatCouldBeTwoIDsSettlesNeither(t *testing.T) {
	a := newApp(t)
	halt(t, a.payments, "lost ", "")
	halt(t, a.payments, " alone", "")
	a.feed("lost \n alone\n", "release", "payments", "--yes").want(exitRefused, "give its hash", "1 request released, 1 skipped.")
	same(t, "left", a.haltedIDs(), `lost "lost "`)
}

func TestASavedListSkipsWhatHasRunAgainSince(t *testing.T) {
	for _, format := range []string{"--json=false", "--json"} {
		a := newApp(t)
		a.haltMany("order", 3, "refused")
		lines := strings.Split(a.do("halted", format).stdout, "\n")
		grepped := strings.Join(slices.DeleteFunc(lines, func(line string) bool { return !strings.Contains(line, "refused") }), "\n")
		must(0, a.payments.Release(t.Context(), "order-1"))
		halt(t, a.payments, "order-1", "refused")

		plan := a.feed(grepped, "release", "--dry-run", format).want(exitRefused, "has run again").stdout
		a.feed(plan, "release", "--yes").want(exitRefused, "2 requests released, 1 skipped.")
		same(t, "left", a.haltedIDs(), "lost order-1")
	}
}

func TestAListThatWasColouredOrPastedKeepsWhatWasSeen(t *testing.T) {
	a := newApp(t)
	a.haltMany("order", 3, "refused")
	listed := func(format string) string { return a.do("halted", "--reason", "refused", format).stdout }
	table, objects, ids := listed("--json=false"), listed("--json"), listed("--ids")
	must(0, a.payments.Release(t.Context(), "order-1"))
	halt(t, a.payments, "order-1", "refused")

	coloured := func(list, word string) string {
		return strings.ReplaceAll(list, word, "\x1b[01;31m\x1b[K"+word+"\x1b[m\x1b[K")
	}
	for _, list := range []string{
		coloured(table, "payments"), coloured(table, markSign), coloured(objects, "order"), coloured(objects, "{"),
		strings.ReplaceAll(table, "  ", " \u00a0"), strings.ReplaceAll(table, " "+markSign, "\u00a0"+markSign),
		regexp.MustCompile(`  +`).ReplaceAllString(table, "\t"),
	} {
		same(t, list, tallies(a.feed(list, "release", "--dry-run", "--json").want(exitRefused)), "map[done:2 skipped:1]")
	}
	a.feed(coloured(ids, "order"), "release", "payments", "--dry-run").want(exitOK, "3 requests would be released")

	halt(t, a.payments, coloured("order-0", "order"), "")
	a.feed(coloured("order-0", "order"), "release", "payments", "--yes").want(exitRefused, "both with and without")
}

func TestAListGivesEachRequestItsOwnValue(t *testing.T) {
	a := newApp(t)
	a.haltMany("order", 2, "")
	const list = `{"key": "order-0", "value": {"Cents": 9007199254740993}}` + "\n" + `{"key": "order-1", "value": {"Cents": 2}}` + "\n"
	a.feed(list+`{"key": "order-0", "value": {}}`, "resolve", "payments", "--yes").want(exitUsage, "lines 1 and 3")
	plan := a.feed(list, "resolve", "payments", "--dry-run", "--json").want(exitOK).stdout
	a.feed(plan, "resolve", "--yes").want(exitOK, "2 requests resolved.")
	same(t, "the replays", [2]int64{must(replay(t, a.payments, "order-0")).Cents, must(replay(t, a.payments, "order-1")).Cents}, [2]int64{1<<53 + 1, 2})
}

func TestAStepIsResolvedInMany(t *testing.T) {
	a := newApp(t)
	orders := must(api.NewTracker(a.rt, "orders", api.TrackerOptions[int]{Store: a.store, Resumable: true}))
	do := func(id, step string) (api.Outcome[int], error) {
		return orders.Do(t.Context(), id, "", func(ctx context.Context) (int, error) {
			return api.Step(ctx, step, func(context.Context) (int, error) { return 0, errors.New("timed out") }, api.StepOptions[int]{})
		})
	}
	for id, step := range map[string]string{"a": "charge", "b": "charge", "c": "ship"} {
		_, _ = do(id, step)
	}
	same(t, "in doubt", a.haltedIDs("--step", "charge"), "a b")
	a.do("resolve-step", "orders", "--step", "charge", "--value", "7", "--yes").want(exitOK, "stays halted", "2 requests resolved at that step.")
	same(t, "in doubt afterwards", a.haltedIDs("--step", "charge"), "")
	same(t, "the outcome", must(do("b", "charge")).Value, 7)
}

func TestAHungHandlerIsFoundByItsPathAndHalted(t *testing.T) {
	for _, selection := range [][]string{{"checkout", idempotency.ID(idempotency.GlobalScope, "k")}, {"--find", "POST /pay", "--yes"}} {
		a := newApp(t)
		began, ended := make(chan struct{}), make(chan struct{})
		once := must(idempotency.New(a.rt, "checkout", idempotency.Global, idempotency.Options{Store: a.store}))
		go func() {
			defer close(ended)
			r := httptest.NewRequest(http.MethodPost, "/pay/7?card=4242", nil)
			r.Header.Set("Idempotency-Key", "k")
			once.Wrap(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
				close(began)
				<-r.Context().Done()
			})).ServeHTTP(httptest.NewRecorder(), r)
		}()
		<-began
		a.do("running").want(exitOK, "POST /pay/7  ")
		a.do("halt", append(selection, "--dry-run")...).want(exitOK, "would be halted")
		a.do("halt", append(selection, "--because", "stuck")...).want(exitOK)
		<-ended
		halted := decoded[[]view](a.do("halted", "checkout", "--json"))[0]
		same(t, "the request", halted.route()+": "+halted.Reason, "POST /pay/7: halted by an operator: stuck")
		a.do("running").wantExactly("No request is running.\n")
		a.do("halt", "payments", "paid").want(exitRefused, "completed, not processing")
	}
}

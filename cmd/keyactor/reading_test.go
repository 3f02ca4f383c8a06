package main

import (
	"context"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

func TestTablesAreAlignedAndDecoded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newApp(t)
		a.look("東京")
		time.Sleep(3 * time.Second)
		a.do("summary").wantExactly(`
NAME      KIND     RECORDS  PROCESSING  FAILED  HALTED  HITS  ARGS  STORED   RAW
geocode   cache          4           0       0       0     0  70 B   200 B  28 B
payments  tracker        3           0       1       1     0  16 B   139 B  40 B
(total)                  7           0       1       1     0  86 B   339 B  68 B
`)
		a.do("list").wantExactly(`
NAME      HASH              STATE      AGE  HITS   SIZE  KEY                       VALUE
geocode   de47b1c3090cc3d8  completed   3s     0   50 B  {"City":"Lima","Zoom":3}  [4.0,0.5]
geocode   d811cc1415ac35b2  completed   3s     0   50 B  {"City":"Lyon","Zoom":3}  [4.0,0.5]
geocode   f02676c6900ca1b6  completed   3s     0   50 B  {"City":"Oslo","Zoom":3}  [4.0,0.5]
geocode   7495325ee94d34a7  completed   3s     0   50 B  {"City":"東京","Zoom":3}  [6.0,0.5]
payments  a8bfacf3bcd75164  failed      3s     0    0 B  declined                  no funds
payments  76f75e6129fe3013  halted      3s     0    0 B  lost                      the bank timed out
payments  268ad70eb5bc4737  completed   3s     0  139 B  paid                      {"At":"0001-01-01T00:00:00Z","Cents":250,"Charg…
`)
		a.do("halted").wantExactly(`
NAME      HASH              ID    AGE  NODE   STARTED  SEEN           REQUEST  STEPS  DETAILS  REASON
payments  76f75e6129fe3013  lost   3s  web-1   3s ago  @` + decoded[[]view](a.do("halted", "--json"))[0].Seen + `  -        -      -        the bank timed out
`)
		a.do("show", "geocode", `{"Zoom": 3, "City": "Lima"}`).wantExactly(`
Name:        geocode (cache)
Key:         {"City":"Lima","Zoom":3}
Hash:        de47b1c3090cc3d8
State:       completed
Node:        web-1
Tags:        L
Written:     2000-01-01T00:00:00Z (3s ago)
Expires:     2000-01-04T00:00:00Z (in 3d)
Hits:        0
Max age:     7d
Max idle:    3d
Codec:       cbor
Version:     /e22e20e5ca25c76b/8ecd6dfc98bba387
Size:        50 B stored, 7 B raw
Value:
[
  4.0,
  0.5
]
`)
	})
}

func TestJSONHoldsWholeRecords(t *testing.T) {
	a := newApp(t)
	for _, flags := range [][]string{{"--json"}, {"--json", "--estimate"}} {
		summary := decoded[struct {
			Names []usageJSON
			Total usageJSON
		}](a.do("summary", flags...))
		same(t, "the second name", summary.Names[1].Name, "payments")
		same(t, "records and halts", [2]int64{summary.Total.Records, summary.Total.Halted}, [2]int64{6, 1})
	}
	shown := decoded[struct {
		Key   string
		Value receipt
	}](a.do("show", "payments", "paid", "--json"))
	same(t, "the request", shown.Key+" "+shown.Value.Charge, "paid ch_1")
	same(t, "entries by tag", len(decoded[[]view](a.do("list", "--tag", "L", "--json"))), 2)
	same(t, "the failed request", decoded[[]view](a.do("list", "--state", "failed", "--json"))[0].Reason, "no funds")
	a.do("list", "--tag", "none", "--json").wantExactly("[]\n")
}

func TestALongListIsCutOnlyForPeople(t *testing.T) {
	a := newApp(t)
	cache := must(api.NewCache(a.rt, "numbers", nil, api.CacheOptions[int, int]{Store: a.store}))
	keys, values := make([]int, defaultLimit+1), map[int]int{}
	for i := range keys {
		keys[i], values[i] = i, i
	}
	must(cache.GetMany(t.Context(), keys, func(context.Context, []int) (map[int]int, error) { return values, nil }))
	same(t, "lines", strings.Count(a.do("list", "numbers").want(exitOK, "--limit 0 lists all").stdout, "\n"), 1+defaultLimit)
	same(t, "lines without a limit", strings.Count(a.do("list", "numbers", "--limit", "0").stdout, "\n"), 1+len(keys))
	same(t, "items", len(decoded[[]view](a.do("list", "numbers", "--json"))), len(keys))
}

func TestEveryKeyIsFoundAsItIsListedAndByItsHash(t *testing.T) {
	a := newApp(t)
	cache := must(api.NewCache(a.rt, "any", nil, api.CacheOptions[any, int]{Store: a.store}))
	for i, key := range []any{"word", "", 1.5, int8(4), "\xff\x00", time.Unix(5, 6).UTC(), place{"<&>", 1}} {
		must(0, cache.Set(t.Context(), key, i))
	}
	listed := decoded[[]view](a.do("list", "any", "--json"))
	same(t, "entries", len(listed), 7)
	for _, entry := range listed {
		for _, typed := range []string{string(entry.Key), entry.Hash} {
			same(t, "found by "+typed, decoded[view](a.do("show", "any", typed, "--json")).Hash, entry.Hash)
		}
	}
	a.do("show", "any", "word").want(exitOK, `"word"`)
	must(0, cache.Set(t.Context(), "1.5", 0))
	a.do("delete", "any", "1.5").want(exitRefused, "give a hash")
	a.do("show", "any", "absent").want(exitNotFound)
	a.do("show", "payments", hashOf([]byte("lost"))).want(exitOK, "the bank timed out")
}

func TestStoredTextCannotDriveTheTerminal(t *testing.T) {
	const hostile = "a\x1b[2J\u009b\u202e\r\n\x7f\xff"
	a := newApp(t)
	tracker := must(api.NewTracker(a.rt, "name\u202e", api.TrackerOptions[string]{Store: a.store, Codec: api.JSONCodec[string]()}))
	halt(t, tracker, hostile, hostile)
	must(tracker.Do(t.Context(), "done", hostile, func(context.Context) (string, error) { return hostile, nil }))
	a.look(hostile, "\x1b")
	hash := hashOf([]byte(hostile))
	for _, args := range [][]string{
		{"summary"}, {"list"}, {"halted"}, {"show", "name\u202e", hash}, {"show", "name\u202e", "done"},
		{"delete", "--tag", "\x1b"}, {"show", hostile, "x"}, {"list", "--" + hostile}, {"release", "name\u202e", hash},
	} {
		for _, format := range []string{"--json=false", "--json"} {
			r := a.do(args[0], append(args[1:], format)...)
			out := r.stdout + r.stderr
			if out == "" || strings.ToValidUTF8(out, "") != out || strings.ContainsFunc(out, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
				t.Errorf("%q printed %q", args, out)
			}
		}
	}
	a.do("show", "name\u202e", "done").want(exitOK, `a\x1b[2J\u009b\u202e\r\n\x7f\xff`)
}

func TestADamagedValueIsNamedAndDoesNotEndTheList(t *testing.T) {
	a := newApp(t)
	content := store.Content{Name: "broken", Key: []byte{0xff}, Kind: store.KindEntry, State: messages.StateCompleted, Token: "t", Value: []byte{1, 2}}
	must(a.store.Write(t.Context(), store.Write{Content: content}))
	a.do("list").want(exitOK, "the stored value is damaged", `{"$base64":"/w=="}`, "Oslo")
	a.do("show", "broken", hashOf(content.Key), "--raw").want(exitFailed, "damaged")
}

func TestLongWorkReportsItsProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var stderr strings.Builder
		p := startProgress(&stderr)
		p.begin("counting")
		for range 5 {
			p.add(1000)
			time.Sleep(900 * time.Millisecond)
		}
		p.stop()
		time.Sleep(time.Minute)
		same(t, "the report", stderr.String(), "counting: 3,000 records (2s)\ncounting: 5,000 records (4s)\n")
	})
}

func TestAges(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"90m": 90 * time.Minute, "7d": 7 * day, "1d12h": 36 * time.Hour, "0.5d": 12 * time.Hour,
		"7": 0, "0s": 0, "-1h": 0, "1d-1h": 0, "d": 0, "": 0, "1w": 0, "1h2d": 0, "999999d": 0,
	} {
		var age ageFlag
		err := age.Set(text)
		same(t, strconv.Quote(text), [2]any{time.Duration(age), err != nil}, [2]any{want, want == 0})
	}
}

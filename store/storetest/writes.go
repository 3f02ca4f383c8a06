package storetest

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/store"
)

// odd is text that a careless store would cut short, reject or run.
const odd = "\x00\xff\xfe'\"\\;--%_{,}é\x00"

// underRaceDetector reports whether the race detector is on, which makes large copies very slow.
func underRaceDetector() bool {
	build, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

func noise(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // It cannot fail.
	return b
}

var writeChecks = []check{
	{"EveryFieldComesBack", func(t *testing.T, a, b handle) {
		want := store.Content{
			Name: `it's "名" %_\`, Key: []byte("key" + odd), Kind: store.KindEntry, State: failed,
			Token: "token" + odd, Node: "node" + odd, Owner: "owner" + odd,
			Fingerprint: "print" + odd, Reason: "reason" + odd, Codec: "codec" + odd, Version: "version" + odd,
			Args: []byte("args" + odd), Value: []byte("a value" + odd), RawSize: 1 << 40,
			Tags: []string{"z", odd, "", string(noise(10_000))}, Permanent: true,
			MaxAge: 250 * 365 * 24 * time.Hour, MaxIdle: long,
		}
		before := a.now()
		written := a.put(want)
		written.Args, written.Value = want.Args, want.Value
		got, err := b.Get(b.ctx, want.Name, want.Key)
		b.must(err)
		found := b.scan(store.Query{Tag: odd})
		equal(t, "the number found by tag", len(found), 1)
		for _, rec := range append(found, written, got) {
			wantContent(t, rec.Content, want)
			wantBetween(t, "CreatedAt", rec.CreatedAt, before, rec.Now)
			equal(t, "the time to ExpiresAt", rec.ExpiresAt.Sub(written.CreatedAt), long)
			equal(t, "ArgsSize", rec.ArgsSize, int64(len(want.Args)))
			equal(t, "ValueSize", rec.ValueSize, int64(len(want.Value)))
			equal(t, "LeaseEnd.IsZero", rec.LeaseEnd.IsZero(), true)
		}
	}},
	{"NamesAndKeysAreKeptApart", func(t *testing.T, a, b handle) {
		longest := string(noise(store.MaxKeySize - 1))
		keys := []string{"", "\x00", "k", "K", "k\x00", "k ", longest[:64], longest[:65], longest + "a", longest + "b"}
		names := []string{name, strings.ToUpper(name), name + " ", strings.Repeat("n", store.MaxNameSize)}
		var all []store.Content
		for i, key := range keys {
			all = append(all, entry(key, string(rune('a'+i))))
		}
		for _, name := range names[1:] {
			all = append(all, named(name, entry("k", name)))
		}
		for _, c := range all {
			a.write(c, "")
		}
		for _, c := range all {
			got, err := b.Get(b.ctx, c.Name, c.Key)
			b.must(err)
			wantContent(t, got.Content, c)
		}
		b.wantKeys(store.Query{Name: name}, keys...)
	}},
	{"LargestValueFits", func(t *testing.T, a, b handle) {
		if testing.Short() || underRaceDetector() {
			t.Skip("skipped with -short and with -race")
		}
		c := entry("k", "t")
		c.Value = bytes.Repeat(noise(store.MaxValueSize/64), 64)
		a.write(c, "")
		equal(t, "whether the value came back", bytes.Equal(b.get("k").Value, c.Value), true)
	}},
	{"SlicesAreNotShared", func(t *testing.T, a, _ handle) {
		c := entry("k", "t", "tag")
		a.write(c, "")
		c.Key[0], c.Value[0], c.Tags[0] = 0, 0, ""
		a.get("k").Value[0] = 0
		wantContent(t, a.get("k").Content, entry("k", "t", "tag"))
	}},
	{"WriteReplacesEverything", func(t *testing.T, a, b handle) {
		old := aged(entry("k", "old", "tag"), long, long)
		old.Args, old.Reason, old.Permanent = []byte("args"), "reason", true
		a.write(old, "")
		a.touch("k", 2, 0)
		a.claim(entry("k", "claim"), "old", long)

		before := a.now()
		want := entry("k", "new")
		want.Value = nil
		a.write(want, "claim")
		got := b.get("k")
		wantContent(t, got.Content, want)
		wantBetween(t, "CreatedAt", got.CreatedAt, before, got.Now)
		equal(t, "Hits", got.Hits, 0)
		equal(t, "no LastHit, LeaseEnd or ExpiresAt", got.LastHit.IsZero() && got.LeaseEnd.IsZero() && got.ExpiresAt.IsZero(), true)
		b.wantKeys(store.Query{Tag: "tag"})
	}},
	{"WriteNeedsTheToken", func(t *testing.T, a, b handle) {
		wantRecord(t, a.conflict(entry("k", "t"), "t"), absent, "")
		want := entry("k", "theirs")
		want.Args = []byte("args")
		a.write(want, "")
		wantContent(t, b.conflict(entry("k", "mine"), "mine").Content, want)
		wantContent(t, b.conflict(request("k", "mine", absent), "mine").Content, want)
		wantContent(t, a.get("k").Content, want)
	}},
	{"WriteNeedsOneOfTheStates", func(t *testing.T, a, b handle) {
		a.claim(request("k", "t", processing), "", long)
		b.write(request("k", "t", halted), "t", processing)
		wantRecord(t, b.conflict(request("k", "t", halted), "t", processing), halted, "t")
		a.write(request("k", "t", completed), "t", processing, halted)
		wantRecord(t, b.conflict(request("k", "t", absent), "t", halted, failed), completed, "t")
	}},
	{"LapsedClaimMayStillWrite", func(t *testing.T, a, b handle) {
		a.pass(a.claim(request("k", "t", processing), "", brief).LeaseEnd)
		a.write(request("k", "t", completed), "t", processing)
		wantRecord(t, b.get("k"), completed, "t")
	}},
	{"WriteOfUnknownRemoves", func(t *testing.T, a, b handle) {
		a.put(request("request", "t", halted))
		a.write(entry("entry", "t"), "")
		wantRecord(t, b.write(store.Content{Name: name, Key: []byte("request")}, "t"), absent, "")
		wantRecord(t, b.write(store.Content{Name: name, Key: []byte("entry")}, ""), absent, "")
		a.wantKeys(store.Query{})
		equal(t, "the size of a new claim's value", len(a.claim(entry("entry", "next"), "", long).Value)+len(b.get("entry").Value), 0)
	}},
	{"UnconditionalWriteBeatsAClaim", func(t *testing.T, a, b handle) {
		a.claim(entry("k", "claim"), "", long)
		b.write(entry("k", "set"), "")
		wantContent(t, a.conflict(entry("k", "claim"), "claim").Content, entry("k", "set"))
	}},
	{"UnconditionalWriteSparesRequests", func(t *testing.T, a, b handle) {
		a.put(request("k", "t", completed))
		wantContent(t, b.conflict(entry("k", "set"), "").Content, request("k", "t", completed))
		b.conflict(store.Content{Name: name, Key: []byte("k")}, "")
		wantRecord(t, a.get("k"), completed, "t")
	}},
	{"CallsEndWithTheirContext", func(t *testing.T, a, _ handle) {
		cursor := a.cursor()
		ctx, cancel := context.WithCancel(a.ctx)
		cancel()
		errs := map[string]error{"Scan": nil}
		_, errs["Get"] = a.Get(ctx, name, []byte("k"))
		_, errs["Claim"] = a.Claim(ctx, claimOf(entry("k", "t"), "", long))
		_, errs["Write"] = a.Write(ctx, store.Write{Content: entry("k", "t")})
		errs["Renew"] = a.Renew(ctx, name, []store.Held{{Key: []byte("k"), Token: "t"}}, long)
		errs["Touch"] = a.Touch(ctx, name, []store.Hits{{Key: []byte("k"), Count: 1}})
		_, errs["Delete"] = a.Delete(ctx, store.Delete{Name: name})
		_, _, errs["Prune"] = a.Prune(ctx, "", 1)
		_, _, errs["Changes"] = a.Changes(ctx, cursor)
		for _, err := range a.Scan(ctx, store.Query{}) {
			if errs["Scan"] != nil {
				t.Fatal("Scan went on after an error")
			}
			errs["Scan"] = err
		}
		for call, err := range errs {
			if !errors.Is(err, context.Canceled) {
				t.Errorf("%s returned %v, want context.Canceled", call, err)
			}
		}
		a.write(entry("afterwards", "t"), "")
	}},
}

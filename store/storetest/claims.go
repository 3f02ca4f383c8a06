package storetest

import (
	"testing"

	"github.com/keyactor/keyactor/store"
)

var claimChecks = []check{
	{"ClaimCreatesAnAbsentRecord", func(t *testing.T, a, b handle) {
		wantRecord(t, a.get("k"), absent, "")
		want := store.Content{Name: name, Key: []byte("k"), Kind: store.KindRequest, State: processing,
			Token: "t", Node: "node", Owner: "owner", Fingerprint: "print", Codec: "cbor", MaxAge: long}
		before := a.now()
		won := a.claim(want, "whatever", long)
		for _, rec := range []store.Record{won, b.get("k")} {
			wantContent(t, rec.Content, want)
			wantBetween(t, "CreatedAt", rec.CreatedAt, before, rec.Now)
			wantBetween(t, "LeaseEnd", rec.LeaseEnd, before.Add(long), rec.Now.Add(long))
			equal(t, "Leased", rec.Leased(), true)
			equal(t, "ExpiresAt.IsZero", rec.ExpiresAt.IsZero(), true)
		}
	}},
	{"ClaimLosesToARunningLease", func(t *testing.T, a, b handle) {
		won := a.claim(entry("k", "first"), "", long)
		for _, over := range []string{"", "first"} {
			lost := b.claim(entry("k", "second"), over, 2*long)
			wantRecord(t, lost, processing, "first")
			wantBetween(t, "LeaseEnd", lost.LeaseEnd, won.LeaseEnd, won.LeaseEnd)
		}
	}},
	{"ClaimLosesToAnotherTokenAndReturnsTheRecordWhole", func(t *testing.T, a, b handle) {
		want := request("k", "first", completed)
		want.Args = []byte("args")
		a.put(want)
		for _, over := range []string{"", "stale"} {
			lost := b.claim(request("k", "second", processing), over, long)
			wantContent(t, lost.Content, want)
			equal(t, "LeaseEnd.IsZero", lost.LeaseEnd.IsZero(), true)
		}
	}},
	{"RepeatedClaimWins", func(t *testing.T, a, b handle) {
		a.claim(request("k", "t", processing), "", long)
		again := b.claim(request("k", "t", processing), "", long)
		wantRecord(t, again, processing, "t")
		equal(t, "Leased", again.Leased(), true)

		a.write(request("k", "t", halted), "t")
		wantRecord(t, b.claim(request("k", "t", processing), "", long), halted, "t")
	}},
	{"ClaimOverARecordKeepsItReadable", func(t *testing.T, a, b handle) {
		want := aged(entry("k", "old", "tag"), long, 0)
		want.Args, want.Fingerprint, want.Codec = []byte("args"), "print", "json"
		written := a.write(want, "")
		a.touch("k", 3, 0)

		next := aged(entry("k", "new"), 2*long, 0)
		next.Node, next.Owner, next.Fingerprint, next.Codec = "node", "owner", "another", "cbor"
		want.Token, want.Node, want.Owner = "new", "node", "owner"
		for _, rec := range []store.Record{b.claim(next, "old", long), a.get("k")} {
			wantContent(t, rec.Content, want)
			equal(t, "Leased", rec.Leased(), true)
			equal(t, "Hits", rec.Hits, 3)
			wantBetween(t, "ExpiresAt", rec.ExpiresAt, written.ExpiresAt, written.ExpiresAt)
		}
	}},
	{"LapsedClaimIsTakenOnlyByItsToken", func(t *testing.T, a, b handle) {
		a.pass(a.claim(entry("k", "dead"), "", brief).LeaseEnd)
		lapsed := b.claim(entry("k", "next"), "", long)
		wantRecord(t, lapsed, processing, "dead")
		equal(t, "Leased", lapsed.Leased(), false)

		wantRecord(t, b.claim(entry("k", "next"), "dead", long), processing, "next")
		wantRecord(t, a.conflict(entry("k", "dead"), "dead"), processing, "next")
	}},
	{"RenewExtendsRunningAndLapsedLeases", func(t *testing.T, a, b handle) {
		a.claim(entry("running", "r"), "", 2*long)
		a.pass(a.claim(entry("lapsed", "l"), "", brief).LeaseEnd)
		before := a.now()
		a.must(a.Renew(a.ctx, name, []store.Held{{Key: []byte("running"), Token: "r"}, {Key: []byte("lapsed"), Token: "l"}}, long))
		for _, key := range []string{"running", "lapsed"} {
			rec := b.get(key)
			wantBetween(t, "LeaseEnd of "+key, rec.LeaseEnd, before.Add(long), rec.Now.Add(long))
		}
	}},
	{"RenewSkipsWhatIsNotHeld", func(t *testing.T, a, b handle) {
		theirs := a.claim(entry("theirs", "theirs"), "", long)
		a.put(request("written", "t", halted))
		a.must(a.Renew(a.ctx, name, nil, long))
		for _, key := range []string{"theirs", "written", "absent"} {
			b.renew(key, "t", 2*long)
		}
		wantBetween(t, "LeaseEnd", a.get("theirs").LeaseEnd, theirs.LeaseEnd, theirs.LeaseEnd)
		equal(t, "LeaseEnd.IsZero after a write", a.get("written").LeaseEnd.IsZero(), true)
		wantRecord(t, a.get("absent"), absent, "")
	}},
	{"RenewOfZeroGivesWay", func(t *testing.T, a, b handle) {
		a.claim(entry("k", "first"), "", long)
		a.renew("k", "first", 0)
		wantRecord(t, b.claim(entry("k", "second"), "first", long), processing, "second")
	}},
}

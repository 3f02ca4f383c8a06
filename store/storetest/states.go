package storetest

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/keyactor/keyactor/store"
)

func state(key, token string) store.Content {
	c := entry(key, token)
	c.Kind, c.Version, c.Codec, c.Args = store.KindState, "format", "cbor", []byte("replies by "+token)
	return c
}

func removalOf(c store.Content) store.Content {
	return store.Content{Name: c.Name, Key: c.Key, Kind: c.Kind}
}

// increment takes one turn as an actor does: it claims the state, and writes it under the claim's token.
func (h handle) increment(key, token string) error {
	for over := ""; ; {
		rec, err := h.Claim(h.ctx, claimOf(state(key, token), over, long))
		if err != nil {
			return err
		}
		if over = rec.Token; over != token {
			continue
		}
		count, _ := strconv.Atoi(string(rec.Value))
		next := state(key, token)
		next.Value = []byte(strconv.Itoa(count + 1))
		_, err = h.Write(h.ctx, store.Write{Content: next, IfToken: token})
		return err
	}
}

var stateChecks = []check{
	{"StateReadsAsWritten", func(t *testing.T, a, b handle) {
		first := a.claim(state("k", "one"), "", long)
		wantRecord(t, first, processing, "one")
		equal(t, "the Kind of a first claim", first.Kind, store.KindState)
		a.write(state("k", "one"), "one")
		wantContent(t, b.get("k").Content, state("k", "one"))
		equal(t, "ExpiresAt.IsZero", b.get("k").ExpiresAt.IsZero(), true)
	}},
	{"ClaimReturnsTheStateWhole", func(t *testing.T, a, b handle) {
		a.put(state("k", "one"))
		want := state("k", "one")
		want.Token = "two"
		wantContent(t, b.claim(state("k", "two"), "one", long).Content, want)
		wantRecord(t, a.claim(state("k", "three"), "two", long), completed, "two")
		b.renew("k", "two", 0)
		want.Token = "three"
		wantContent(t, a.claim(state("k", "three"), "two", long).Content, want)
	}},
	{"LapsedClaimCannotWriteOverItsSuccessor", func(t *testing.T, a, b handle) {
		a.put(state("k", "one"))
		a.pass(a.claim(state("k", "slow"), "one", brief).LeaseEnd)
		wantRecord(t, b.claim(state("k", "next"), "slow", long), completed, "next")
		a.conflict(state("k", "slow"), "slow")
		b.write(state("k", "next"), "next")
		a.conflict(removalOf(state("k", "slow")), "slow")
		wantContent(t, a.get("k").Content, state("k", "next"))
		b.write(removalOf(state("k", "next")), "next")
		a.conflict(state("k", "slow"), "slow")
		wantRecord(t, a.get("k"), absent, "")
	}},
	{"StateLosesNoUpdate", func(t *testing.T, a, b handle) {
		const workers, each = 4, 10
		a.must(together(workers, func(worker int) (err error) {
			for i := 0; i < each && err == nil; i++ {
				err = either(worker, a, b).increment("k", fmt.Sprint(worker, "/", i))
			}
			return err
		}))
		equal(t, "the count", string(a.get("k").Value), strconv.Itoa(workers*each))
	}},
	{"StateOutlivesWhatClearsCaches", func(t *testing.T, a, b handle) {
		want := state("k", "t")
		want.Tags = []string{"tag"}
		a.put(want)
		for _, d := range []store.Delete{{Name: name, Key: []byte("k")}, {Name: name, Tag: "tag"}, {Name: name}} {
			equal(t, fmt.Sprintf("the count of Delete(%+v)", d), b.remove(d), 0)
		}
		equal(t, "the count of Prune", b.prune("", 10), 0)
		b.conflict(entry("k", "cache"), "")
		if _, err := b.Write(b.ctx, store.Write{Content: state("k", "blind")}); err == nil {
			t.Error("a state was replaced without IfToken")
		}
		wantContent(t, b.get("k").Content, want)
	}},
	{"StateExpiresUnlessItIsClaimed", func(t *testing.T, a, b handle) {
		a.pass(a.put(aged(state("idle", "t"), brief, 0)).ExpiresAt)
		wantRecord(t, b.get("idle"), absent, "")
		equal(t, "the count of Prune", b.prune(name, 10), 1)
		var written store.Record
		key := inTime(t, func(key string, limit time.Duration) bool {
			written = a.put(aged(state(key, "one"), limit, 0))
			return b.claim(state(key, "two"), "one", long).State == completed
		})
		a.pass(written.ExpiresAt)
		a.prune(name, 100)
		b.write(state(key, "two"), "two")
		wantContent(t, a.get(key).Content, state(key, "two"))
	}},
	{"ScanTellsStatesFromOtherKinds", func(t *testing.T, a, b handle) {
		a.put(state("state", "t"))
		a.claim(state("claimed", "t"), "", long)
		a.put(request("request", "t", completed))
		a.put(request("halted", "t", halted))
		a.write(entry("entry", "t"), "")
		b.wantKeys(store.Query{Kind: store.KindState}, "state", "claimed")
		b.wantKeys(store.Query{Kind: store.KindState, Claimed: true}, "claimed")
		b.wantKeys(store.Query{Kind: store.KindState, State: halted})
		b.wantKeys(store.Query{Kind: store.KindRequest}, "request", "halted")
		b.wantKeys(store.Query{Kind: store.KindEntry}, "entry")
		b.wantKeys(store.Query{}, "state", "claimed", "request", "halted", "entry")
	}},
}

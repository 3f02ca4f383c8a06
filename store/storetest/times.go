package storetest

import (
	"os"
	"testing"
	"time"

	"github.com/keyactor/keyactor/store"
)

// expiredUnderLease leaves an entry that has expired while "claim" held it.
func expiredUnderLease(t *testing.T, h handle) (key string) {
	return inTime(t, func(key string, limit time.Duration) bool {
		written := h.write(aged(entry(key, "old"), limit, 0), "")
		if h.claim(entry(key, "claim"), "old", long).State != completed {
			h.remove(store.Delete{Name: name})
			return false
		}
		h.pass(written.ExpiresAt)
		return true
	})
}

var timeChecks = []check{
	{"ExpiryIsTheEarlierLimit", func(t *testing.T, a, _ handle) {
		for _, limits := range [][2]time.Duration{{long, 0}, {0, long}, {long, 2 * long}, {2 * long, long}} {
			rec := a.write(aged(entry("k", "t"), limits[0], limits[1]), "")
			equal(t, "the time to ExpiresAt", a.get("k").ExpiresAt.Sub(rec.CreatedAt), long)
		}
	}},
	{"ExpiredRecordIsAbsent", func(t *testing.T, a, b handle) {
		a.write(aged(entry("old", "t", "tag"), brief, 0), "")
		a.write(aged(entry("idle", "t"), 0, brief), "")
		a.put(aged(request("done", "t", completed), brief, 0))
		a.pass(a.put(aged(request("failed", "t", failed), brief, 0)).ExpiresAt)

		b.wantKeys(store.Query{})
		for _, key := range []string{"old", "idle", "done", "failed"} {
			wantRecord(t, b.get(key), absent, "")
			wantRecord(t, b.conflict(entry(key, "t"), "t"), absent, "")
		}
		b.write(entry("done", "set"), "")
		fresh := store.Content{Name: name, Key: []byte("old"), Kind: store.KindRequest, State: processing, Token: "new"}
		wantContent(t, b.claim(fresh, "", long).Content, fresh)
		wantContent(t, a.get("old").Content, fresh)
	}},
	{"UnsettledRequestsNeverExpire", func(t *testing.T, a, b handle) {
		a.claim(aged(request("processing", "t", processing), brief, 0), "", brief)
		a.pass(a.put(aged(request("halted", "t", halted), brief, brief)).CreatedAt.Add(2 * brief))
		equal(t, "the number pruned", b.prune("", 10), 0)
		b.wantKeys(store.Query{}, "processing", "halted")
	}},
	{"RecordThatExpiresUnderALeaseReadsAsProcessing", func(t *testing.T, a, b handle) {
		key := expiredUnderLease(t, a)
		equal(t, "the number pruned", b.prune(name, 10), 0)
		b.wantKeys(store.Query{State: completed})
		b.wantKeys(store.Query{State: processing}, key)
		for _, rec := range append(b.scan(store.Query{}), b.get(key), b.claim(entry(key, "rival"), "", long)) {
			wantRecord(t, rec, processing, "claim")
			equal(t, "the size of the value", len(rec.Value), 0)
		}
		a.write(entry(key, "claim"), "claim", processing)
	}},
	{"ExpiredRecordGoesWithItsLease", func(t *testing.T, a, b handle) {
		key := expiredUnderLease(t, a)
		a.renew(key, "claim", 0)
		wantRecord(t, b.get(key), absent, "")
		equal(t, "the number pruned", b.prune(name, 10), 1)
	}},
	{"TouchAddsHitsAndNeverMovesBack", func(t *testing.T, a, b handle) {
		written := a.write(aged(entry("k", "t"), 0, long), "")
		equal(t, "LastHit.IsZero", written.LastHit.IsZero(), true)
		before := a.now()
		a.touch("k", 2, 0)
		first := b.get("k")
		wantBetween(t, "LastHit", first.LastHit, before, first.Now)
		equal(t, "the time from LastHit to ExpiresAt", first.ExpiresAt.Sub(first.LastHit), long)

		b.must(b.Touch(b.ctx, name, []store.Hits{{Key: []byte("absent"), Count: 1}, {Key: []byte("k"), Count: 3, Ago: long / 2}}))
		second := a.get("k")
		equal(t, "Hits", second.Hits, 5)
		wantBetween(t, "LastHit", second.LastHit, first.LastHit, first.LastHit)
		wantContent(t, second.Content, first.Content)
		wantRecord(t, a.get("absent"), absent, "")
	}},
	{"TouchDoesNotExtendMaxAge", func(t *testing.T, a, b handle) {
		written := a.write(aged(entry("k", "t"), long, long), "")
		a.touch("k", 1, 0)
		wantBetween(t, "ExpiresAt", b.get("k").ExpiresAt, written.ExpiresAt, written.ExpiresAt)
	}},
	{"LateTouchRevivesOnlyWhatWasHitInTime", func(t *testing.T, a, b handle) {
		a.pass(a.write(aged(entry("cold", "t"), 0, brief), "").ExpiresAt)
		a.touch("cold", 1, 0)
		wantRecord(t, b.get("cold"), absent, "")

		inTime(t, func(key string, limit time.Duration) bool {
			written := a.write(aged(entry(key, "t"), 0, limit), "")
			a.pass(written.ExpiresAt)
			a.touch(key, 1, a.now().Sub(written.CreatedAt)-limit/2)
			return b.get(key).State == completed
		})
	}},
	{"PruneRemovesExpiredRecordsInSteps", func(t *testing.T, a, b handle) {
		a.write(entry("forever", "t"), "")
		a.write(aged(entry("later", "t"), long, 0), "")
		a.claim(entry("just lapsed", "t"), "", brief)
		a.fill(5, func(key string) store.Content { return aged(entry(key, "t"), brief, 0) })
		a.fill(2, func(key string) store.Content { return named(other, aged(entry(key, "t"), 0, brief)) })
		a.pass(a.put(named("requests", aged(request("r", "t", completed), brief, 0))).ExpiresAt)

		equal(t, "the first step", b.prune(name, 3), 3)
		equal(t, "the second step", b.prune(name, 3), 2)
		equal(t, "the third step", b.prune(name, 3), 0)
		equal(t, "the first step for all names", b.prune("", 1), 1)
		equal(t, "the second step for all names", b.prune("", 10), 2)
		for more := true; more; { // Maintenance would never end otherwise; the context ends this loop.
			var err error
			_, more, err = b.Prune(b.ctx, "", 10)
			b.must(err)
		}
		a.wantKeys(store.Query{}, "forever", "later", "just lapsed")
	}},
	{"PruneRemovesAbandonedEntriesAfterAMinute", func(t *testing.T, a, b handle) {
		if os.Getenv("KEYACTOR_SLOW_TESTS") == "" {
			t.Skip("waits for a minute; set KEYACTOR_SLOW_TESTS=1 to run it")
		}
		a.claim(request("request", "t", processing), "", brief)
		a.claim(entry("held", "t"), "", long)
		a.pass(a.claim(entry("abandoned", "t"), "", brief).LeaseEnd.Add(time.Minute))
		equal(t, "the number pruned", b.prune("", 10), 1)
		b.wantKeys(store.Query{}, "request", "held")
	}},
}

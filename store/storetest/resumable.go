package storetest

import (
	"testing"
	"time"

	"github.com/keyactor/keyactor/store"
)

// mixed stores resumable requests in both states, among records of every other sort.
func (h handle) mixed() {
	h.t.Helper()
	h.hold(progress("resumable running", "t", processing, "steps"), "", long)
	h.halt("resumable halted", "t")
	h.claim(request("running", "t", processing), "", long)
	h.put(request("halted", "t", halted))
	h.put(request("completed", "t", completed))
	h.write(entry("entry", "t", "tag"), "")
}

var resumableChecks = []check{
	{"HaltedResumableRequestReadsAsWritten", func(t *testing.T, a, b handle) {
		a.hold(progress("k", "t", processing, "none"), "", long)
		want := progress("k", "t", halted, "one")
		want.Reason = "why"
		written := a.write(want, "t", processing)
		wantRecord(t, written, halted, "t")
		equal(t, "Resumable", written.Resumable, true)
		equal(t, "LeaseEnd.IsZero of the write", written.LeaseEnd.IsZero(), true)
		for _, rec := range []store.Record{
			b.get("k"),
			b.scan(store.Query{State: halted})[0],
			b.claim(request("k", "rival", processing), "", long),
			b.conflict(request("k", "t", completed), "t", processing),
			b.conflict(request("k", "t", absent), "t", processing),
		} {
			wantContent(t, rec.Content, want)
			equal(t, "LeaseEnd.IsZero", rec.LeaseEnd.IsZero(), true)
			equal(t, "ExpiresAt.IsZero", rec.ExpiresAt.IsZero(), true)
		}
	}},
	{"ResumableRequestIsSettledFromEitherState", func(t *testing.T, a, b handle) {
		a.mixed()
		for key, want := range map[string]store.Content{
			"resumable running": request("resumable running", "t", completed),
			"resumable halted":  request("resumable halted", "t", failed),
		} {
			b.write(want, "t", b.get(key).State)
			rec := a.get(key)
			wantContent(t, rec.Content, want)
			equal(t, "LeaseEnd.IsZero", rec.LeaseEnd.IsZero(), true)
		}
		a.halt("released", "t")
		b.write(request("released", "t", absent), "t", halted)
		wantRecord(t, a.get("released"), absent, "")
		a.halt("unconditional", "t")
		b.write(request("unconditional", "t", completed), "t")
		wantContent(t, a.get("unconditional").Content, request("unconditional", "t", completed))
	}},
	{"FailedResumableRequestReadsAsWrittenAndExpires", func(t *testing.T, a, b handle) {
		for key, age := range map[string]time.Duration{"kept": long, "expired": brief} {
			a.hold(progress(key, "t", processing, "none"), "", long)
			a.write(aged(progress(key, "t", failed, "one"), age, 0), "t", processing)
		}
		a.pass(a.now().Add(brief))
		wantContent(t, b.get("kept").Content, progress("kept", "t", failed, "one"))
		b.wantKeys(store.Query{Kind: store.KindRequest, State: failed}, "kept")
		equal(t, "the number pruned", b.prune("", 10), 1)
	}},
	{"ScanFindsResumableRequests", func(t *testing.T, a, b handle) {
		a.mixed()
		for _, q := range []store.Query{{}, {Name: name}, {NoPayloads: true}, {Kind: store.KindRequest}, {Name: name, Kind: store.KindRequest}} {
			all := []string{"resumable running", "resumable halted", "running", "halted", "completed"}
			if q.Kind == 0 {
				all = append(all, "entry")
			}
			b.wantKeys(q, all...)
			for _, rec := range b.scan(q) {
				want := a.get(string(rec.Key))
				if q.NoPayloads {
					rec.Args, rec.Value = want.Args, want.Value
				}
				wantContent(t, rec.Content, want.Content)
				wantBetween(t, "LeaseEnd", rec.LeaseEnd, want.LeaseEnd, want.LeaseEnd)
			}
			q.State = halted
			b.wantKeys(q, "resumable halted", "halted")
			q.State = processing
			b.wantKeys(q, "resumable running", "running")
			q.Claimed = true
			b.wantKeys(q, "resumable running", "running")
			q.State = halted
			b.wantKeys(q)
			q.State = absent
			b.wantKeys(q, "resumable running", "running")
		}
		b.wantKeys(store.Query{Kind: store.KindRequest, State: completed}, "completed")
		b.wantKeys(store.Query{Kind: store.KindEntry}, "entry")
		b.wantKeys(store.Query{Kind: store.KindEntry, State: halted})
		b.wantKeys(store.Query{Kind: store.KindEntry, Claimed: true})
		b.wantKeys(store.Query{Tag: "tag"}, "entry")
		b.wantKeys(store.Query{Name: other, State: halted})
	}},
	{"RenewExtendsOnlyARunningResumableRequest", func(t *testing.T, a, b handle) {
		a.mixed()
		before := a.now()
		b.renew("resumable running", "t", 2*long)
		b.renew("resumable halted", "t", 2*long)
		rec := a.get("resumable running")
		wantContent(t, rec.Content, progress("resumable running", "t", processing, "steps"))
		wantBetween(t, "LeaseEnd", rec.LeaseEnd, before.Add(2*long), rec.Now.Add(2*long))
		rec = a.get("resumable halted")
		wantRecord(t, rec, halted, "t")
		equal(t, "LeaseEnd.IsZero", rec.LeaseEnd.IsZero(), true)

		b.renew("resumable running", "t", 0)
		wantRecord(t, a.get("resumable running"), processing, "t")
	}},
	{"ResumableRequestOutlivesPruneAndDelete", func(t *testing.T, a, b handle) {
		a.hold(aged(progress("halted", "t", processing, "steps"), brief, brief), "", brief)
		a.write(aged(progress("halted", "t", halted, "steps"), brief, brief), "t")
		a.pass(a.hold(aged(progress("lapsed", "t", processing, "steps"), brief, brief), "", brief).LeaseEnd)
		equal(t, "the number pruned", b.prune("", 10), 0)
		for _, key := range [][]byte{nil, []byte("halted"), []byte("lapsed")} {
			equal(t, "the number deleted", b.remove(store.Delete{Name: name, Key: key}), 0)
		}
		wantRecord(t, b.conflict(entry("halted", "e"), ""), halted, "t")
		wantRecord(t, b.conflict(entry("lapsed", "e"), ""), processing, "t")

		a.pass(a.write(aged(request("halted", "t", completed), brief, 0), "t").ExpiresAt)
		equal(t, "the number pruned once it is settled", b.prune("", 10), 1)
	}},
	{"ResumableRequestsAreCounted", func(t *testing.T, a, b handle) {
		a.mixed()
		a.remove(store.Delete{Name: name})
		want, err := store.Summarize(b.ctx, b.Store, store.Query{})
		b.must(err)
		equal(t, "the number of names", len(want.Names), 1)
		got := want.Names[0]
		equal(t, "the kind", got.Kind, store.KindRequest)
		equal(t, "all, processing and halted", [...]int64{got.Records, got.Processing, got.Halted}, [...]int64{5, 2, 2})
		for _, in := range b.inspections(store.InspectOptions{}) {
			equal(t, "the inspected total", in.Total, want.Total)
		}
	}},
	{"ResumableRequestsAreCountedInALargeStore", func(t *testing.T, a, b handle) {
		a.fill(many, func(key string) store.Content { return entry(key, "t") })
		a.mixed()
		for _, in := range b.inspections(store.InspectOptions{SampleSize: many / 6}) {
			equal(t, "Halted", in.Total.Halted, 2)
			equal(t, "Processing", in.Total.Processing, 2)
		}
	}},
}

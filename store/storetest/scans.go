package storetest

import (
	"fmt"
	"testing"

	"github.com/keyactor/keyactor/store"
)

// many is enough records to span the pages of most stores.
const many = 600

func numbers(n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = fmt.Sprint(i)
	}
	return keys
}

var scanChecks = []check{
	{"ScanSelects", func(_ *testing.T, a, b handle) {
		a.write(entry("red", "t", "red"), "")
		a.write(entry("both", "t", "red", "blue", "red"), "")
		a.claim(entry("both", "refresh"), "t", long)
		a.write(named(other, entry("elsewhere", "t", "red")), "")
		a.put(request("halted", "t", halted))
		a.put(named(other, request("failed", "t", failed)))
		a.pass(a.claim(request("lapsed", "t", processing), "", brief).LeaseEnd)

		b.wantKeys(store.Query{}, "red", "both", "elsewhere", "halted", "failed", "lapsed")
		b.wantKeys(store.Query{Name: other}, "elsewhere", "failed")
		b.wantKeys(store.Query{Name: "nobody"})
		b.wantKeys(store.Query{Kind: store.KindRequest}, "halted", "failed", "lapsed")
		b.wantKeys(store.Query{State: halted}, "halted")
		b.wantKeys(store.Query{State: processing}, "lapsed")
		b.wantKeys(store.Query{Name: name, State: completed}, "red", "both")
		b.wantKeys(store.Query{Tag: "red"}, "red", "both", "elsewhere")
		b.wantKeys(store.Query{Tag: "re"})
		b.wantKeys(store.Query{Name: name, Claimed: true}, "both", "lapsed")
		b.wantKeys(store.Query{Claimed: true, Kind: store.KindRequest}, "lapsed")
		b.wantKeys(store.Query{Claimed: true, Tag: "red"}, "both")
		b.wantKeys(store.Query{Claimed: true, State: halted})
	}},
	{"ScanWithoutPayloadsHasTheRest", func(t *testing.T, a, b handle) {
		want := entry("the key", "t", "tag")
		a.write(want, "")
		found := b.scan(store.Query{NoPayloads: true})
		equal(t, "the number found", len(found), 1)
		for _, rec := range found {
			equal(t, "ArgsSize", rec.ArgsSize, int64(len(want.Key)))
			equal(t, "ValueSize", rec.ValueSize, int64(len(want.Value)))
			rec.Value = want.Value
			wantContent(t, rec.Content, want)
		}
	}},
	{"ScanYieldsEachRecordOnceWhileItsBodyWrites", func(t *testing.T, a, b handle) {
		a.fill(many, func(key string) store.Content { return entry(key, "t", "tag") })
		b.wantKeys(store.Query{Tag: "tag"}, numbers(many)...)
		seen := map[string]int{}
		for rec, err := range b.Scan(b.ctx, store.Query{Name: name}) {
			b.must(err)
			key := string(rec.Key)
			if seen[key]++; seen[key] > 1 {
				t.Fatalf("%q appeared twice", key)
			}
			switch len(seen) % 40 {
			case 1:
				b.write(entry(key, "rewritten"), "")
			case 2:
				b.remove(store.Delete{Name: name, Key: rec.Key})
			}
		}
		equal(t, "the number seen", len(seen), many)
	}},
	{"ScanCarriesLargeValues", func(_ *testing.T, a, b handle) {
		value := make([]byte, 3<<19)
		a.fill(4, func(key string) store.Content {
			c := entry(key, "t")
			c.Value = value
			return c
		})
		b.wantKeys(store.Query{}, numbers(4)...)
	}},
	{"ScansNestAndStopEarly", func(t *testing.T, a, _ handle) {
		a.write(entry("k", "t"), "")
		a.write(named(other, entry("k", "t")), "")
		depth := 0
		var descend func()
		descend = func() {
			for _, err := range a.Scan(a.ctx, store.Query{}) {
				a.must(err)
				if depth++; depth < 40 {
					descend()
				}
				break
			}
		}
		descend()
		equal(t, "the depth", depth, 40)
	}},
}

var deleteChecks = []check{
	{"DeleteByKeyTagAndName", func(t *testing.T, a, b handle) {
		a.write(entry("one", "t", "red"), "")
		a.write(entry("red", "t", "blue", "red"), "")
		a.write(entry("blue", "t", "blue"), "")
		a.write(entry("plain", "t"), "")
		a.write(named(other, entry("one", "t", "red")), "")

		equal(t, "the number by key", b.remove(store.Delete{Name: name, Key: []byte("one"), Tag: "blue"}), 1)
		equal(t, "the number by an absent key", b.remove(store.Delete{Name: name, Key: []byte("one")}), 0)
		equal(t, "the number by the empty key", b.remove(store.Delete{Name: name, Key: []byte{}}), 0)
		equal(t, "the number by tag", b.remove(store.Delete{Name: name, Tag: "red"}), 1)
		a.wantKeys(store.Query{Name: name}, "blue", "plain")
		equal(t, "the number by name", b.remove(store.Delete{Name: name}), 2)
		a.wantKeys(store.Query{Name: name})
		a.wantKeys(store.Query{Name: other}, "one")
	}},
	{"DeleteCountsOnlyLiveValues", func(t *testing.T, a, b handle) {
		a.fill(many/2, func(key string) store.Content { return entry(key, "t") })
		a.claim(entry("claimed", "t"), "", long)
		notFound := entry("not found", "t")
		notFound.State = failed
		a.write(notFound, "")
		a.pass(a.write(aged(entry("expired", "t"), 0, brief), "").ExpiresAt)

		equal(t, "the number removed", b.remove(store.Delete{Name: name}), many/2)
		a.wantKeys(store.Query{})
		equal(t, "the number left to prune", a.prune("", 10), 0)
	}},
	{"DeleteSparesRequests", func(t *testing.T, a, b handle) {
		tagged := request("k", "t", completed)
		tagged.Tags = []string{"tag"}
		a.put(tagged)
		a.claim(request("running", "t", processing), "", long)
		for _, d := range []store.Delete{{Name: name, Key: []byte("k")}, {Name: name, Tag: "tag"}, {Name: name}} {
			equal(t, "the number removed", b.remove(d), 0)
		}
		a.write(request("running", "t", completed), "t")
		a.wantKeys(store.Query{}, "k", "running")
	}},
	{"DeleteEndsClaims", func(_ *testing.T, a, b handle) {
		for _, d := range []store.Delete{{Name: name, Key: []byte("k")}, {Name: name, Tag: "tag"}, {Name: name}} {
			a.write(entry("k", "old", "tag"), "")
			a.claim(entry("k", "claim"), "old", long)
			b.remove(d)
			a.conflict(entry("k", "claim"), "claim")
		}
	}},
	{"DeleteByTagBarsHeldClaims", func(t *testing.T, a, b handle) {
		a.claim(entry("new", "t"), "", long)
		a.write(entry("refreshed", "old"), "")
		a.claim(entry("refreshed", "t"), "old", long)
		a.claim(named(other, entry("elsewhere", "t")), "", long)
		a.pass(a.claim(entry("lapsed", "t"), "", brief).LeaseEnd)

		b.remove(store.Delete{Name: name, Tag: odd})
		b.remove(store.Delete{Name: name, Tag: "another"})
		a.claim(entry("new", "t"), "", long)
		for _, key := range []string{"new", "refreshed", "lapsed"} {
			a.renew(key, "t", long)
			a.conflict(entry(key, "t", "first", odd), "t")
		}
		a.write(named(other, entry("elsewhere", "t", odd)), "t")

		// The bar ends with the claim.
		a.write(store.Content{Name: name, Key: []byte("new")}, "t")
		a.put(entry("new", "later", odd))
		a.renew("refreshed", "t", 0)
		wantRecord(t, a.claim(entry("refreshed", "later"), "t", long), completed, "later")
		a.write(entry("refreshed", "later", odd), "later")
	}},
	{"EveryOneOfManyBarsHolds", func(_ *testing.T, a, b handle) {
		tags := numbers(140)
		a.claim(entry("k", "t"), "", long)
		b.must(together(len(tags), func(i int) error {
			_, err := b.Delete(b.ctx, store.Delete{Name: name, Tag: tags[i]})
			return err
		}))
		for _, tag := range tags {
			a.conflict(entry("k", "t", tag), "t")
		}
	}},
}

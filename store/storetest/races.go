package storetest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/store"
)

// together runs n functions at once.
func together(n int, run func(i int) error) error {
	errs := make([]error, n)
	start := make(chan struct{})
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() {
			<-start
			errs[i] = run(i)
		})
	}
	close(start)
	wg.Wait()
	return errors.Join(errs...)
}

// either spreads goroutines over the two handles.
func either(i int, a, b handle) handle { return [...]handle{a, b}[i%2] }

func unlessConflict(err error) error {
	if errors.Is(err, store.ErrConflict) {
		return nil
	}
	return err
}

const rounds = 12

// oneWinner races claims for each key; all must be told of the same winner.
func oneWinner(t *testing.T, a, b handle, over string) {
	t.Helper()
	for _, key := range numbers(rounds) {
		seen := make([]string, 6)
		a.must(together(len(seen), func(i int) error {
			rec, err := either(i, a, b).Claim(a.ctx, claimOf(entry(key, fmt.Sprint("rival ", i)), over, long))
			seen[i] = rec.Token
			return err
		}))
		winner := a.get(key).Token
		if winner == "" || winner == "old" || slices.ContainsFunc(seen, func(token string) bool { return token != winner }) {
			t.Fatalf("the rivals saw %q, and the record has %q", seen, winner)
		}
	}
}

// increment adds one to the number in an entry, under a claim.
func increment(h handle, token string) error {
	for over := ""; ; time.Sleep(time.Millisecond) {
		rec, err := h.Claim(h.ctx, claimOf(entry("counter", token), over, long))
		if err != nil {
			return err
		}
		if over = rec.Token; over == token {
			n, _ := strconv.Atoi(string(rec.Value)) // No value counts as zero.
			next := entry("counter", token)
			next.Value = []byte(strconv.Itoa(n + 1))
			_, err = h.Write(h.ctx, store.Write{Content: next, IfToken: token})
			return err
		}
	}
}

var raceChecks = []check{
	{"OneClaimWinsAnAbsentRecord", func(t *testing.T, a, b handle) { oneWinner(t, a, b, "") }},
	{"OneClaimWinsAnExpiredRecord", func(t *testing.T, a, b handle) {
		a.fill(rounds, func(key string) store.Content { return aged(entry(key, "old"), brief, 0) })
		a.pass(a.now().Add(brief))
		oneWinner(t, a, b, "")
	}},
	{"OneClaimTakesARecordOver", func(t *testing.T, a, b handle) {
		a.fill(rounds, func(key string) store.Content { return entry(key, "old") })
		oneWinner(t, a, b, "old")
	}},
	{"ClaimsExcludeEachOther", func(t *testing.T, a, b handle) {
		a.must(together(4, func(i int) (err error) {
			for round := 0; round < rounds && err == nil; round++ {
				err = increment(either(i, a, b), fmt.Sprint(i, "/", round))
			}
			return err
		}))
		equal(t, "the counter", string(a.get("counter").Value), strconv.Itoa(4*rounds))
	}},
	{"OneConditionalWriteWins", func(t *testing.T, a, b handle) {
		for _, key := range numbers(rounds) {
			a.put(request(key, "t", halted))
			var wins atomic.Int32
			a.must(together(6, func(i int) error {
				_, err := either(i, a, b).Write(a.ctx, store.Write{Content: request(key, fmt.Sprint(i), completed), IfToken: "t"})
				if err == nil {
					wins.Add(1)
				}
				return unlessConflict(err)
			}))
			equal(t, "the number of writes that won", wins.Load(), 1)
		}
	}},
	{"NoTaggedWriteOutlivesADelete", func(_ *testing.T, a, b handle) {
		for round := range rounds {
			keys := numbers(6)
			for _, key := range keys {
				a.claim(entry(key, "t"), "", long)
			}
			d := store.Delete{Name: name, Tag: [...]string{"tag", "tag", ""}[round%3]}
			a.must(together(len(keys)+1, func(i int) (err error) {
				if i == len(keys) {
					_, err = b.Delete(b.ctx, d)
					return err
				}
				time.Sleep(time.Duration(i*round) * 100 * time.Microsecond)
				_, err = a.Write(a.ctx, store.Write{Content: entry(keys[i], "t", "tag"), IfToken: "t"})
				return unlessConflict(err)
			}))
			a.wantKeys(store.Query{State: completed})
			a.remove(store.Delete{Name: name})
		}
	}},
	{"PruneSparesARecordClaimedMeanwhile", func(t *testing.T, a, b handle) {
		keys := numbers(4 * rounds)
		a.fill(len(keys), func(key string) store.Content { return aged(entry(key, "old"), brief, 0) })
		a.pass(a.now().Add(brief))
		a.must(together(len(keys), func(i int) error {
			if i%8 == 0 {
				if _, _, err := b.Prune(b.ctx, name, len(keys)); err != nil {
					return err
				}
			}
			_, err := a.Claim(a.ctx, claimOf(entry(keys[i], "new"), "", long))
			return err
		}))
		b.wantKeys(store.Query{State: processing}, keys...)
	}},
	{"NoHitIsLostWhateverTheOrderOfKeys", func(t *testing.T, a, b handle) {
		a.fill(rounds, func(key string) store.Content { return entry(key, "t") })
		a.must(together(8, func(i int) error {
			var hits []store.Hits
			for _, key := range numbers(rounds) {
				hits = append(hits, store.Hits{Key: []byte(key), Count: 1})
			}
			if i%2 == 1 {
				slices.Reverse(hits)
			}
			return either(i, a, b).Touch(a.ctx, name, hits)
		}))
		for _, key := range numbers(rounds) {
			equal(t, "Hits", a.get(key).Hits, 8)
		}
	}},
	{"FollowerMissesNoChange", func(t *testing.T, a, b handle) {
		const writers = 8
		cursor := b.cursor()
		done := make(chan error, 1)
		go func() {
			done <- together(writers, func(i int) (err error) {
				for round := 0; round < rounds && err == nil; round++ {
					_, err = either(i, a, b).Write(a.ctx, store.Write{Content: entry(fmt.Sprint(i*rounds+round), "t")})
				}
				return err
			})
		}()
		var seen []store.Change
		missing := func(key string) bool {
			return !covers(seen, store.Change{Kind: store.ChangedKey, Name: name, Key: []byte(key)})
		}
		keys := numbers(writers * rounds)
		for last := false; !last && slices.ContainsFunc(keys, missing); {
			last = len(done) > 0
			var got []store.Change
			got, cursor = b.changes(cursor)
			seen = append(seen, got...)
		}
		a.must(<-done)
		equal(t, "whether a change is missing", slices.ContainsFunc(keys, missing), false)
	}},
	{"CancelledCallsFailNoOthers", func(t *testing.T, a, b handle) {
		keys := numbers(4 * rounds)
		a.must(together(len(keys), func(i int) error {
			ctx, cancel := context.WithTimeout(a.ctx, time.Duration(i)*50*time.Microsecond)
			defer cancel()
			_, err := a.Write(ctx, store.Write{Content: named(other, entry(keys[i], "t"))})
			if err != nil && !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("a Write that ran out of time returned %v", err)
			}
			_, err = a.Write(a.ctx, store.Write{Content: entry(keys[i], "t")})
			return err
		}))
		b.wantKeys(store.Query{Name: name}, keys...)
	}},
}

package redis

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/storeopen/redistest"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// unsynced returns a store on a new server, and a plain client beside it.
func unsynced(t *testing.T, settings ...string) (*Store, *goredis.Client) {
	t.Helper()
	url := redistest.Private(t, append(settings, "appendonly no")...).URL()
	return open(t, url, Options{}), redistest.Connect(t, url)
}

func scan(t *testing.T, s *Store, q store.Query) (records []store.Record) {
	t.Helper()
	for rec, err := range s.Scan(t.Context(), q) {
		must(t, err)
		records = append(records, rec)
	}
	return records
}

func tidy(t *testing.T, s *Store) {
	t.Helper()
	for more := true; more; {
		var err error
		_, more, err = s.Prune(t.Context(), "", 1000)
		must(t, err)
	}
}

func concurrently(t *testing.T, n int, do func(i int) error) {
	t.Helper()
	var all errgroup.Group
	all.SetLimit(64)
	for i := range n {
		all.Go(func() error { return do(i) })
	}
	must(t, all.Wait())
}

// To evict is to delete, so this tries every choice that a server could make.
func TestInvalidationHoldsWhateverWasEvicted(t *testing.T) {
	t.Parallel()
	s, admin := unsynced(t)
	ctx, keys := t.Context(), &s.db.keys
	parts := []string{keys.index, keys.log, keys.record(address{name, []byte("stored")}), keys.record(address{name, []byte("loading")})}
	for choice := range 1 << len(parts) {
		for _, d := range []store.Delete{{Name: name, Tag: "red"}, {Name: name}} {
			must(t, admin.FlushAll(ctx).Err())
			put(t, s, entry("stored", "red"))
			_, err := s.Claim(ctx, store.Claim{Content: entry("loading"), Lease: time.Hour})
			must(t, err)
			before := cursor(t, s)
			for i, part := range parts {
				if choice>>i&1 == 1 && admin.Del(ctx, part).Val() != 1 {
					t.Fatalf("there is no key %q", part)
				}
			}
			put(t, s, entry("later", "red")) // This starts the index again.

			_, err = s.Delete(ctx, d)
			must(t, err)
			_, err = s.Write(ctx, store.Write{Content: entry("loading", "red"), IfToken: "t"})
			if !errors.Is(err, store.ErrConflict) || has(t, s, "stored") || has(t, s, "later") {
				t.Errorf("with the parts %04b evicted, a value outlived %+v; the late write returned %v", choice, d, err)
			}
			changes, _, err := s.Changes(ctx, before)
			told := slices.ContainsFunc(changes, func(c store.Change) bool { return c.Name == name && c.Tag == d.Tag })
			if !told && !errors.Is(err, store.ErrGap) {
				t.Errorf("with the parts %04b evicted, others heard %+v, %v", choice, changes, err)
			}
			if put(t, s, entry("stored", "red")); !has(t, s, "stored") || len(scan(t, s, store.Query{Tag: "red"})) != 1 {
				t.Errorf("with the parts %04b evicted, the key cannot be stored again", choice)
			}
		}
	}
}

func TestRequestOutlivesTheIndexAndRejoinsIt(t *testing.T) {
	t.Parallel()
	s, admin := unsynced(t)
	put(t, s, request("done"))
	_, err := s.Claim(t.Context(), store.Claim{Content: request("running"), Lease: time.Hour})
	must(t, err)
	must(t, admin.Del(t.Context(), s.db.keys.index).Err())

	rival := request("done")
	rival.Token = "rival"
	if rec, err := s.Claim(t.Context(), store.Claim{Content: rival}); err != nil || rec.State != messages.StateCompleted {
		t.Errorf("a duplicate got %+v, %v", rec, err)
	}
	must(t, s.Renew(t.Context(), name, []store.Held{{Key: []byte("running"), Token: "t"}}, time.Hour))
	if claims := scan(t, s, store.Query{Claimed: true}); len(claims) != 1 {
		t.Errorf("the sweep finds %+v, want the renewed claim", claims)
	}
}

func TestOldTagOfAnEvictedEntrySparesItsSuccessor(t *testing.T) {
	t.Parallel()
	s, admin := unsynced(t)
	put(t, s, entry("k", "old"))
	must(t, admin.Del(t.Context(), s.db.keys.record(address{name, []byte("k")})).Err())
	put(t, s, entry("k", "new"))
	if n, err := s.Delete(t.Context(), store.Delete{Name: name, Tag: "old"}); n != 0 || err != nil || !has(t, s, "k") {
		t.Errorf("Delete removed %d, %v", n, err)
	}
	tidy(t, s)
	if members := admin.ZCard(t.Context(), s.db.keys.index).Val(); members != 4 {
		t.Errorf("the index has %d members, want the mark, and the entry by name, size and tag", members)
	}
}

// No Prune runs here: the writers alone keep the index from crowding out the entries.
func TestCacheOnAServerThatEvicts(t *testing.T) {
	t.Parallel()
	const entries = 5000
	for _, policy := range []string{"allkeys-lru", "allkeys-random", "volatile-lru"} {
		t.Run(policy, func(t *testing.T) {
			s, admin := unsynced(t, "maxmemory 4mb", "maxmemory-policy "+policy)
			durable := strings.HasPrefix(policy, "volatile")
			put(t, s, request("paid"))
			concurrently(t, entries, func(i int) error {
				c := entry(fmt.Sprint(i), fmt.Sprint("tag ", i%2))
				c.Value = make([]byte, 2000)
				_, err := s.Claim(t.Context(), store.Claim{Content: c, Lease: time.Hour})
				if err == nil {
					_, err = s.Write(t.Context(), store.Write{Content: c, IfToken: c.Token})
				}
				if errors.Is(err, store.ErrConflict) { // The claim was evicted.
					return nil
				}
				return err
			})
			kept, members := admin.DBSize(t.Context()).Val(), admin.ZCard(t.Context(), s.db.keys.index).Val()
			if kept > entries/2 || kept < 200 || members > 3*3*kept {
				t.Errorf("the server has %d keys, and the index %d members", kept, members)
			}
			if durable && !has(t, s, "paid") {
				t.Error("the request was evicted")
			}
			_, err := s.Delete(t.Context(), store.Delete{Name: name, Tag: "tag 1"})
			must(t, err)
			concurrently(t, entries/2, func(i int) error {
				if rec, err := s.Get(t.Context(), name, fmt.Append(nil, 2*i+1)); err != nil || rec.State == messages.StateCompleted {
					return fmt.Errorf("entry %d outlived its tag, or: %w", 2*i+1, err)
				}
				return nil
			})
		})
	}
}

func TestIndexHoldsExactlyWhatTheRecordsNeed(t *testing.T) {
	t.Parallel()
	s, admin := unsynced(t)
	ctx, seed := t.Context(), rand.Uint64()
	t.Log("seed", seed)
	concurrently(t, 4000, func(i int) (err error) {
		random := rand.New(rand.NewPCG(seed, uint64(i)))
		c := entry(fmt.Sprint(random.IntN(150)), []string{"red", "blue"}[:random.IntN(3)]...)
		if c.Token, c.MaxIdle = fmt.Sprint(random.IntN(2)), time.Duration(random.IntN(3))*time.Hour; len(c.Key) > 2 {
			c.Kind, c.State = store.KindRequest, [...]messages.State{messages.StateCompleted, messages.StateHalted}[i%2]
		}
		switch c.Node = strings.Repeat("n", random.IntN(3)); random.IntN(12) {
		case 0, 1, 2, 3:
			_, err = s.Claim(ctx, store.Claim{Content: c, Over: "0", Lease: time.Duration(random.IntN(2)) * time.Hour})
		case 4, 5, 6, 7:
			_, err = s.Write(ctx, store.Write{Content: c, IfToken: c.Token})
		case 8:
			_, err = s.Write(ctx, store.Write{Content: store.Content{Name: name, Key: c.Key}, IfToken: c.Token})
		case 9:
			err = s.Renew(ctx, name, []store.Held{{Key: c.Key, Token: c.Token}}, time.Hour)
		case 10:
			err = s.Touch(ctx, name, []store.Hits{{Key: c.Key, Count: 1}})
		case 11:
			if i%20 == 0 {
				_, err = s.Delete(ctx, store.Delete{Name: name, Tag: "blue"})
			}
		}
		s.db.unswept.Store(0) // A sweep would hide a leak.
		if errors.Is(err, store.ErrConflict) {
			return nil
		}
		return err
	})
	needed := []string{s.db.mark.Load().text}
	wants := make([]want, 150)
	for i := range wants {
		wants[i] = want{address{name, fmt.Append(nil, i)}, true}
	}
	must(t, s.db.load(ctx, wants, func(_ int, found *stored, _ *reading) bool {
		if needed = append(needed, found.members()...); found.Value != nil && string(found.Value) != "value of "+string(found.Key) {
			t.Errorf("%s has the value %q", found.Key, found.Value)
		}
		if ttl := admin.TTL(ctx, s.db.keys.record(found.address())).Val(); found.Exists() && isEntry(&found.Row) != (ttl > 0) {
			t.Errorf("%s is of kind %d, and has the time to live %v", found.Key, found.Kind, ttl)
		}
		return true
	}))
	slices.Sort(needed)
	if got := admin.ZRange(ctx, s.db.keys.index, 0, -1).Val(); !slices.Equal(got, needed) || len(got) < 150 {
		t.Errorf("the index has\n%q, want\n%q", got, needed)
	}
}

func TestReplicasDropTheirCopiesWhenTheServerIsFlushed(t *testing.T) {
	t.Parallel()
	s, admin := unsynced(t)
	load := func(context.Context, string) (string, error) { return "loaded", nil }
	prices, err := api.NewCache(startRuntime(t), "prices", load, api.CacheOptions[string, string]{Store: s})
	must(t, err)
	must(t, prices.Set(t.Context(), "k", "old"))
	must(t, admin.FlushAll(t.Context()).Err())
	eventually(t, "the old value is gone", func() bool {
		value, err := prices.Get(t.Context(), "k")
		return err == nil && value == "loaded"
	})
}

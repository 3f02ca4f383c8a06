package redis

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/keyactor/keyactor/internal/storeopen/redistest"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

func TestKilledServerAndFlushedScriptsLoseNothing(t *testing.T) {
	t.Parallel()
	server := redistest.Private(t)
	s, admin := open(t, server.URL(), Options{}), redistest.Connect(t, server.URL())
	before := cursor(t, s)
	for i, fault := range []func() error{server.Restart, func() error { return admin.ScriptFlush(t.Context()).Err() }} {
		key := fmt.Sprint(i)
		put(t, s, request("request "+key))
		_, err := s.Write(t.Context(), store.Write{Content: entry(key, "red")})
		must(t, err)
		must(t, fault())
		changes, next, err := s.Changes(t.Context(), before)
		if before = next; err != nil || len(changes) != 1 || !has(t, s, "request "+key) || !has(t, s, key) {
			t.Fatalf("after fault %d the changes are %+v, %v, or a record is gone", i, changes, err)
		}
	}
	if n, err := s.Delete(t.Context(), store.Delete{Name: name, Tag: "red"}); n != 2 || err != nil {
		t.Errorf("Delete removed %d, %v", n, err)
	}
}

// go-redis repeats a command whose answer is lost, unless it is told not to.
func TestWriteWhoseAnswerIsLostIsNeitherAConflictNorMadeTwice(t *testing.T) {
	t.Parallel()
	server := redistest.Private(t)
	network := redistest.NewProxy(t, server.URL())
	client := goredis.NewClient(&goredis.Options{Addr: network.Address(), Password: server.Password, MaxRetries: 5})
	defer client.Close()
	s, err := New(t.Context(), client, Options{})
	must(t, err)
	defer s.Close()
	put(t, s, entry("k"))

	network.LoseAcknowledgement(func() {}, s.db.keys.log)
	if err := s.Touch(t.Context(), name, []store.Hits{{Key: []byte("k"), Count: 1}}); err == nil || get(t, s, "k").Hits != 1 {
		t.Errorf("Touch returned %v, and left %d hits", err, get(t, s, "k").Hits)
	}
	_, err = s.Claim(t.Context(), store.Claim{Content: request("r"), Lease: time.Hour})
	must(t, err)
	next := request("r")
	next.Token = "next"
	network.LoseAcknowledgement(func() {}, s.db.keys.log)
	_, err = s.Write(t.Context(), store.Write{Content: next, IfToken: "t"})
	if err == nil || errors.Is(err, store.ErrConflict) || get(t, s, "r").Token != "next" {
		t.Errorf("Write returned %v, want an unknown outcome", err)
	}
}

func TestCallsLeaveAServerThatHangs(t *testing.T) {
	t.Parallel()
	network := redistest.NewProxy(t, redistest.URL(t))
	s := open(t, network.URL()+"?read_timeout=1h", Options{})
	put(t, s, entry("k"))
	before := cursor(t, s)
	network.Hang()
	calls := []func(context.Context) error{
		func(ctx context.Context) error { _, err := s.Get(ctx, name, []byte("k")); return err },
		func(ctx context.Context) error { _, err := s.Write(ctx, store.Write{Content: entry("k")}); return err },
		func(ctx context.Context) error { _, _, err := s.Changes(ctx, before); return err },
		func(ctx context.Context) error { _, _, err := s.Prune(ctx, "", 1); return err },
		s.CheckDurable,
	}
	for range lanes + 1 {
		concurrently(t, len(calls), func(i int) error {
			ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
			defer cancel()
			if err := calls[i](ctx); !errors.Is(err, context.DeadlineExceeded) {
				return fmt.Errorf("call %d returned: %w", i, err)
			}
			return nil
		})
	}
	network.Restore()
	concurrently(t, len(calls), func(i int) error { return calls[i](t.Context()) })

	network.Hang()
	concurrently(t, len(calls)+1, func(i int) error {
		if i == len(calls) {
			return s.Close()
		} else if err := calls[i](t.Context()); !errors.Is(err, sqlstore.ErrClosed) {
			return fmt.Errorf("during Close, call %d returned: %w", i, err)
		}
		return nil
	})
}

func TestChangesArriveWhileTheSubscriptionIsBroken(t *testing.T) {
	t.Parallel()
	server := redistest.Private(t)
	admin, ctx := redistest.Connect(t, server.URL()), t.Context()
	rights := func(words ...any) { must(t, admin.Do(ctx, append([]any{"acl", "setuser", "app"}, words...)...).Err()) }
	rights("on", ">secret", "~*", "+@all", "allchannels")
	url := "redis://app:secret@" + server.Address
	a, b := open(t, url, Options{}), open(t, url, Options{})
	subscribed := func(n int64) func() bool {
		return func() bool { return admin.PubSubNumSub(ctx, a.db.keys.log).Val()[a.db.keys.log] == n }
	}
	eventually(t, "both have subscribed", subscribed(2))
	before := cursor(t, b)

	rights("resetchannels")
	eventually(t, "the subscriptions have ended", subscribed(0))
	_, err := a.Delete(ctx, store.Delete{Name: name, Tag: "red"})
	must(t, err)
	if changes, _, err := b.Changes(ctx, before); err != nil || len(changes) != 1 || changes[0].Tag != "red" {
		t.Errorf("the changes are %+v, %v", changes, err)
	}
	rights("allchannels")
	eventually(t, "both have subscribed again", subscribed(2))

	heard := admin.Subscribe(ctx, a.db.keys.log)
	defer heard.Close()
	_, err = heard.Receive(ctx)
	must(t, err)
	_, err = a.Delete(ctx, store.Delete{Name: name})
	must(t, err)
	_, err = heard.ReceiveTimeout(ctx, time.Minute)
	must(t, err)
}

func TestLogIsTrimmedByAgeAndLength(t *testing.T) {
	t.Parallel()
	s, admin := unsynced(t)
	ctx := t.Context()
	longAgo := numbers(nil).long(0).long(1)
	fill := func(first, last int) {
		_, err := admin.Pipelined(ctx, func(p goredis.Pipeliner) error {
			for seq := first; seq <= last; seq++ {
				p.XAdd(ctx, &goredis.XAddArgs{Stream: s.db.keys.log, ID: fmt.Sprint(seq, "-0"), Values: []any{"", []byte(longAgo)}})
			}
			return nil
		})
		must(t, err)
	}
	fill(1, 1)
	first := cursor(t, s)
	fill(2, logLength+1000)
	last := cursor(t, s)
	_, err := s.Write(ctx, store.Write{Content: entry("k")})
	must(t, err)
	if n := admin.XLen(ctx, s.db.keys.log).Val(); n < logLength || n > logLength+200 {
		t.Errorf("the log has %d entries", n)
	}
	if tidy(t, s); admin.XLen(ctx, s.db.keys.log).Val() != 2 {
		t.Errorf("the log has %d entries, want the new one and the one before", admin.XLen(ctx, s.db.keys.log).Val())
	}
	if changes, _, err := s.Changes(ctx, last); err != nil || len(changes) != 1 {
		t.Errorf("a reader that kept up got %+v, %v", changes, err)
	}
	if _, _, err := s.Changes(ctx, first); !errors.Is(err, store.ErrGap) {
		t.Errorf("a reader that fell behind got %v", err)
	}
}

func TestDamagedRecordFailsAloneAndIsNeverAbsent(t *testing.T) {
	t.Parallel()
	s, admin := unsynced(t)
	put(t, s, request("k"))
	key := s.db.keys.record(address{name, []byte("k")})
	whole := admin.Get(t.Context(), key).Val()
	for size := 1; size < len(whole)-len("value of k"); size += 7 {
		must(t, admin.Set(t.Context(), key, whole[:size], 0).Err())
		concurrently(t, 8, func(i int) error {
			c := request([]string{"k", "whole"}[i%2])
			_, getErr := s.Get(t.Context(), name, c.Key)
			_, claimErr := s.Claim(t.Context(), store.Claim{Content: c, Over: "other"})
			for _, err := range []error{getErr, claimErr} {
				if strings.Contains(fmt.Sprint(err), "damaged") != (i%2 == 0) {
					return fmt.Errorf("with %d bytes left, a call for %s returned: %w", size, c.Key, err)
				}
			}
			return nil
		})
	}
}

// The log of slow commands, with no threshold, shows what each command was given.
func TestNoCommandGrowsWithTheData(t *testing.T) {
	t.Parallel()
	s, admin := unsynced(t, "slowlog-log-slower-than 0", "slowlog-max-len 1000000")
	const entries = 3000
	concurrently(t, entries, func(i int) error {
		_, err := s.Write(t.Context(), store.Write{Content: entry(fmt.Sprint(i), "red")})
		return err
	})
	must(t, admin.Do(t.Context(), "slowlog", "reset").Err())
	_, err := store.Inspect(t.Context(), s, store.InspectOptions{})
	must(t, err)
	tidy(t, s)
	if n, err := s.Delete(t.Context(), store.Delete{Name: name, Tag: "red"}); n != entries || err != nil {
		t.Fatalf("Delete removed %d, %v", n, err)
	}
	commands, err := admin.SlowLogGet(t.Context(), 1_000_000).Result()
	must(t, err)
	scripts := 0
	for _, command := range commands {
		var keys int
		if strings.HasPrefix(command.Args[0], "eval") {
			_, err = fmt.Sscan(command.Args[2], &keys)
			must(t, err)
			scripts++
		}
		if keys > 2+sqlstore.PageRows {
			t.Fatalf("a script got %d keys", keys)
		}
	}
	if scripts < entries/sqlstore.PageRows {
		t.Errorf("only %d scripts were logged", scripts)
	}
}

func TestLargeValuesKeepTheirBytesWhenTheirHeadsGrow(t *testing.T) {
	t.Parallel()
	s, _ := unsynced(t)
	large := func(i int) store.Content {
		c := entry(fmt.Sprint(i))
		c.Args, c.Value = []byte("args"), []byte(strings.Repeat(fmt.Sprint(i), sqlstore.PageBytes/2))
		return c
	}
	for i := range 5 {
		put(t, s, large(i))
		_, err := s.Claim(t.Context(), store.Claim{Content: store.Content{Name: name, Key: large(i).Key, Kind: store.KindEntry, Token: "refresh"}, Over: "t"})
		must(t, err)
	}
	_, err := s.Delete(t.Context(), store.Delete{Name: name, Tag: "barred"})
	must(t, err)
	concurrently(t, 5, func(i int) error {
		rec, err := s.Get(t.Context(), name, large(i).Key)
		_, late := s.Write(t.Context(), store.Write{Content: entry(fmt.Sprint(i), "barred"), IfToken: "refresh"})
		if rec.State != messages.StateCompleted || string(rec.Args) != "args" || string(rec.Value) != string(large(i).Value) || !errors.Is(late, store.ErrConflict) {
			return errors.Join(fmt.Errorf("entry %d has changed, or its claim was not barred", i), err, late)
		}
		return nil
	})
}

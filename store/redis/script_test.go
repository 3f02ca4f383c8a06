package redis

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/keyactor/keyactor/internal/storeopen/redistest"
	"github.com/keyactor/keyactor/store"
)

// pipelineHook is an application's hook around pipelines.
type pipelineHook func(commands []goredis.Cmder, send func() error) error

func (pipelineHook) DialHook(next goredis.DialHook) goredis.DialHook          { return next }
func (pipelineHook) ProcessHook(next goredis.ProcessHook) goredis.ProcessHook { return next }

func (h pipelineHook) ProcessPipelineHook(next goredis.ProcessPipelineHook) goredis.ProcessPipelineHook {
	return func(ctx context.Context, commands []goredis.Cmder) error {
		return h(commands, func() error { return next(ctx, commands) })
	}
}

func hooked(t *testing.T, url string, hook pipelineHook) *Store {
	t.Helper()
	client := redistest.Connect(t, url)
	client.AddHook(hook)
	s, err := New(t.Context(), client, Options{})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func TestWriteThatAHookRepeatsIsNoConflict(t *testing.T) {
	t.Parallel()
	network := redistest.NewProxy(t, redistest.URL(t))
	s := hooked(t, network.URL(), func(commands []goredis.Cmder, send func() error) error {
		if send() == nil {
			return nil
		}
		for _, command := range commands {
			command.SetErr(nil)
		}
		return send()
	})
	put(t, s, entry("k")) // The hook repeats each NOSCRIPT too.
	_, err := s.Claim(t.Context(), store.Claim{Content: request("r"), Lease: time.Hour})
	must(t, err)
	next := request("r")
	next.Token = "next"
	network.LoseAcknowledgement(func() {}, s.db.keys.log)
	_, err = s.Write(t.Context(), store.Write{Content: next, IfToken: "t"})
	if !errors.Is(err, errRepeated) || errors.Is(err, store.ErrConflict) || get(t, s, "r").Token != "next" {
		t.Errorf("Write returned %v, want an unknown outcome", err)
	}
}

func TestScriptDoesNotGrowWithTheTagsOfABatch(t *testing.T) {
	t.Parallel()
	const entries, tagsEach = 12, 5000
	var tooLong atomic.Int64
	s := hooked(t, redistest.Private(t, "appendonly no").URL(), func(commands []goredis.Cmder, send func() error) error {
		if words := len(commands[0].Args()); words > maxMembers+tagsEach+10*entries {
			tooLong.Store(int64(words))
		}
		return send()
	})
	tags := make([]string, tagsEach)
	for i := range tags {
		tags[i] = fmt.Sprint(i)
	}
	concurrently(t, entries, func(i int) error {
		c := entry(fmt.Sprint(i), tags...)
		_, err := s.Claim(t.Context(), store.Claim{Content: entry(fmt.Sprint(i)), Lease: time.Hour})
		if err == nil {
			_, err = s.Write(t.Context(), store.Write{Content: c, IfToken: c.Token})
		}
		return err
	})
	n, err := s.Delete(t.Context(), store.Delete{Name: name, Tag: "7"})
	if left := s.db.client.ZCard(t.Context(), s.db.keys.index).Val(); n != entries || err != nil || left != 1 || tooLong.Load() != 0 {
		t.Errorf("Delete removed %d, %v, and left %d members; the overlong script had %d words", n, err, left, tooLong.Load())
	}
}

// roundNumbersFail makes any server as strict as Redis 7.2.4, which passes 100000000 on as 1e+8.
const roundNumbersFail = `
local server = redis
local redis = {pcall = server.pcall, call = function(...)
	for _, word in ipairs({...}) do
		assert(type(word) ~= 'number' or word < 1e8, 'a large number was passed on as a number')
	end
	return server.call(...)
end}
`

func TestLongTimeToLiveIsPassedOnInDigits(t *testing.T) {
	t.Parallel()
	s, admin := unsynced(t)
	for _, how := range []action{set, overwrite} {
		e := edit{at: address{name, []byte{byte(how)}}, action: how, record: []byte("record"), ttl: endlessTTL.Milliseconds()}
		keys, args := s.db.writeArgs(s.db.mark.Load(), []edit{e}, false)
		_, err := s.db.eval(t.Context(), newScript(roundNumbersFail+writeSource, true), keys, args...)
		if ttl := admin.TTL(t.Context(), s.db.keys.record(e.at)).Val(); err != nil || ttl < endlessTTL-time.Hour {
			t.Errorf("action %d returned %v, and left the time to live %v", how, err, ttl)
		}
	}
}

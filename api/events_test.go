package api_test

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

// saw checks that the events are one for each pattern, and that each has the pattern's words.
func saw(t *testing.T, events []messages.Event, patterns ...string) {
	t.Helper()
	var texts []string
	for _, event := range events {
		texts = append(texts, fmt.Sprintf("%T%+v", event, event))
	}
	if len(texts) != len(patterns) {
		t.Fatalf("events = %q, want %q", texts, patterns)
	}
	for i, pattern := range patterns {
		for word := range strings.FieldsSeq(pattern) {
			if !strings.Contains(texts[i], word) {
				t.Fatalf("%s lacks %s", texts[i], word)
			}
		}
	}
}

func crashing(context.Context) (int, error) { return panics() }

func TestEvents(t *testing.T) {
	ctx := context.Background()
	bubble(t, "of a cache", func(t *testing.T) {
		rt := start(t)
		events := record(rt)
		cache := newCache(t, rt, func(context.Context, string) (int, error) { time.Sleep(time.Second); return 8, nil },
			options{MaxAge: time.Minute, MaxBytes: 10, Size: func(_ string, v int) int64 { return int64(v) }})
		must(cache.Get(ctx, "a"))
		must(cache.Get(ctx, "a"))
		saw(t, events(), ".Miss& Cache:cache Key:a", ".Stored& Duration:1s Size:8", ".Hit& Key:a")
		isErr(t, cache.Set(ctx, "a", 9), nil)
		saw(t, events(), ".Removed& Cause:replaced", ".Stored& Duration:0s Size:9")
		isErr(t, cache.Set(ctx, "huge", 11), nil)
		saw(t, events(), ".NotAdmitted& Key:huge")
		isErr(t, cache.Set(ctx, "b", 9), nil)
		saw(t, events(), ".Stored& Key:b", ".Removed& Key:a Cause:evicted")
		pass(2 * time.Minute)
		saw(t, events(), ".Removed& Key:b Cause:expired")
		isErr(t, errOf(cache.GetOrCompute(ctx, "c", returning(0, errBoom))), errBoom)
		isErr(t, errOf(cache.GetOrCompute(ctx, "c", crashing)), api.ErrCrashed)
		saw(t, events(), ".Miss&", ".LoadFailed& Err:boom", ".Miss&", ".WorkerCrashed& kaboom")
	})
	bubble(t, "of a memo carry the argument", func(t *testing.T) {
		rt := start(t)
		events := record(rt, messages.KindMiss, messages.KindRemoved)
		memo := must(api.Memoize(rt, "memo", func(context.Context, []int) (int, error) { return 1, nil }, api.CacheOptions[[]int, int]{}))
		must(memo.Call(ctx, []int{42}))
		must(memo.Clear(ctx))
		saw(t, events(), ".Miss& Key:[42]", ".Removed& Key:[42] Cause:invalidated")
	})
	bubble(t, "of a tracker", func(t *testing.T) {
		rt, tracker := newTracker(t, trackerOptions{MaxRecords: 1, Retention: time.Second})
		events := record(rt)
		claim := claimOf(t, ctx, tracker, "a")
		_, _, _ = tracker.Track(ctx, "a", "f")
		_, _, _ = tracker.Track(ctx, "a", "g")
		_, _, _ = tracker.Track(ctx, "b", "f")
		saw(t, events(), ".RequestMiss& Tracker:tracker ID:a Fingerprint:f Store:memory Claimed:true",
			".RequestHit& State:processing", ".RequestHit& Fingerprint:g State:mismatch", ".RequestMiss& Claimed:false MaxRecords")
		isErr(t, claim.Halt(ctx, "unplugged"), nil)
		_, _, _ = tracker.Track(ctx, "a", "f")
		saw(t, events(), ".Halted& Reason:unplugged", ".RequestHit& State:halted Reason:unplugged")
		isErr(t, claim.Complete(ctx, 1), nil)
		pass(time.Minute)
		saw(t, events(), ".PruneStarted&", ".PruneFinished& Count:1")
	})
}

func TestSubscribers(t *testing.T) {
	ctx := context.Background()
	flood := func(t *testing.T, rt *api.Runtime) {
		cache := newCache(t, rt, counting(), options{})
		for range 10_001 {
			must(cache.Get(ctx, "k"))
		}
		synctest.Wait()
	}
	bubble(t, "a slow one misses hits, which are counted, and no halt", func(t *testing.T) {
		rt, tracker := newTracker(t, trackerOptions{})
		handed := make(chan messages.Event)
		rt.Subscribe(func(event messages.Event) { handed <- event }, messages.KindHit, messages.KindHalted)
		flood(t, rt)
		isErr(t, errOf(tracker.Do(ctx, "id", "", crashing)), api.ErrHalted)
		<-handed
		equal(t, "next kind", (<-handed).Kind(), messages.KindHalted)
		for range 10_000 - 1 - rt.DroppedEvents() {
			<-handed
		}
		equal(t, "most were dropped", rt.DroppedEvents() >= 10_000-4097, true)
	})
	bubble(t, "one that panics goes on, and one that cancels does not", func(t *testing.T) {
		rt := start(t)
		cache := newCache(t, rt, counting(), options{})
		cancel := rt.Subscribe(func(messages.Event) { panic("kaboom") }, messages.KindMiss)
		must(cache.Get(ctx, "a"))
		must(cache.Get(ctx, "b"))
		synctest.Wait()
		cancel()
		must(cache.Get(ctx, "c"))
		synctest.Wait()
		equal(t, "dropped", rt.DroppedEvents(), 2)
	})
	bubble(t, "a slow actor's mailbox stays bounded", func(t *testing.T) {
		system := hostSystem(t)
		rt := startWith(t, api.Config{System: system})
		var hits int64
		rt.SubscribeActor(system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
			if _, ok := ctx.Message().(*messages.Hit); ok {
				time.Sleep(time.Millisecond)
				hits++
			}
		})), messages.KindHit)
		flood(t, rt)
		pass(time.Minute)
		equal(t, "handled and dropped", hits+rt.DroppedEvents(), 10_000)
		equal(t, "handled within the bounds", hits >= 4096 && hits <= 4096+1024, true)
	})
}

func TestLogsAreQuietLimitedAndPrivate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		core, logs := observer.New(zap.DebugLevel)
		rt := startWith(t, api.Config{Logger: zap.New(core)})
		cache := newCache(t, rt, counting(), options{})
		tracker := must(api.NewTracker(rt, "tracker", trackerOptions{}))
		must(cache.Get(t.Context(), "k"))
		must(tracker.Do(t.Context(), "id", "", returning(1, nil)))
		equal(t, "lines in normal running", logs.Len(), 0)

		for i := range 100 {
			_, err := tracker.Do(t.Context(), "secret"+strconv.Itoa(i), "secret", func(context.Context) (int, error) { panic("secret") })
			isErr(t, err, api.ErrHalted)
		}
		equal(t, "lines on halts", logs.FilterMessage("request halted").FilterField(zap.String("name", "tracker")).Len(), 10)
		for _, line := range logs.All() {
			if text := fmt.Sprint(line.Message, line.ContextMap()); strings.Contains(text, "secret") {
				t.Fatalf("the log has the user's data: %s", text)
			}
		}
	})
}

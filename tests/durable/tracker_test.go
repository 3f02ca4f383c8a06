package durable

import (
	"context"
	"crypto/rand"
	"errors"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

type orderOptions = api.TrackerOptions[string]

func stateOnDisk(t *testing.T, path string) messages.State {
	t.Helper()
	return messages.State(query(t, path, "SELECT state FROM keyactor_records"))
}

// leaveClaim makes a claim that nobody renews, as the node "lost" would have left it.
func (s *service) leaveClaim(t *testing.T, id string, lease time.Duration) {
	content := store.Content{Name: "orders", Key: []byte(id), Kind: store.KindRequest, Token: "t", Node: "lost", Codec: "cbor"}
	must(s.store.Claim(t.Context(), store.Claim{Content: content, Lease: lease}))
}

func TestTheClaimIsStoredBeforeTheWorkAndTheOutcomeBeforeItIsReturned(t *testing.T) {
	path := newPath(t)
	must(start(t, path).tracker(orderOptions{}).Do(t.Context(), "a", "", func(context.Context) (string, error) {
		equal(t, "the state during the work", stateOnDisk(t, path), messages.StateProcessing)
		return "paid", nil
	}))
	equal(t, "the state afterwards", stateOnDisk(t, path), messages.StateCompleted)
}

func TestEveryOutcomeIsReplayedAfterARestartUntilRetentionEnds(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		first := start(t, path)
		tracker := first.tracker(orderOptions{})
		for id, work := range map[string]func(context.Context) (string, error){
			"paid":     returning("receipt"),
			"declined": func(context.Context) (string, error) { return "", errors.New("no funds") },
			"crashed":  func(context.Context) (string, error) { panic("out of paper") },
			"unsent":   func(context.Context) (string, error) { return "", api.Retryable(errInjected) },
		} {
			_, _ = tracker.Do(t.Context(), id, "print", work)
		}
		first.stop(t)

		second := start(t, path)
		tracker = second.tracker(orderOptions{})
		again := func(id, fingerprint string) error {
			_, err := tracker.Do(t.Context(), id, fingerprint, forbidden[string](t))
			return err
		}
		outcome := must(tracker.Do(t.Context(), "paid", "print", forbidden[string](t)))
		equal(t, "the replay", []any{outcome.Value, outcome.Replayed}, []any{"receipt", true})
		wantError(t, again("paid", "another"), api.ErrMismatch)
		wantError(t, again("declined", "print"), api.ErrFailed, "no funds")
		equal(t, "a retryable request", must(tracker.Do(t.Context(), "unsent", "print", returning("sent"))).Value, "sent")
		second.stop(t)

		time.Sleep(24 * time.Hour)
		tracker = start(t, path).tracker(orderOptions{})
		equal(t, "past Retention", must(tracker.Do(t.Context(), "paid", "print", returning("anew"))).Value, "anew")
		wantError(t, again("crashed", "print"), api.ErrHalted, "out of paper")
		ok(t, tracker.Resolve(t.Context(), "crashed", "found"))
		equal(t, "once resolved", must(tracker.Do(t.Context(), "crashed", "print", forbidden[string](t))).Value, "found")
	})
}

func TestALiveProcessKeepsItsClaimForManyLeases(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		options := orderOptions{Lease: time.Second}
		first, second := start(t, path).tracker(options), start(t, path).tracker(options)
		go first.Do(t.Context(), "a", "", func(context.Context) (string, error) { //nolint:errcheck // The duplicate checks the outcome.
			time.Sleep(10 * time.Second)
			return "slow", nil
		})
		synctest.Wait()
		outcome, err := second.Do(t.Context(), "a", "", forbidden[string](t))
		ok(t, err)
		equal(t, "the value", outcome.Value, "slow")
		equal(t, "halts", first.Stats().Halts+second.Stats().Halts, 0)
	})
}

func TestSurvivorsAnnounceEachLostClaimOnceWithinItsLease(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		const lease, claims = 2 * time.Second, 100
		var announced atomic.Int64
		var s *service
		for range 2 {
			s = start(t, path)
			s.Subscribe(func(event messages.Event) {
				equal(t, "the node", event.(*messages.Halted).Node, "lost")
				announced.Add(1)
			}, messages.KindHalted)
			s.tracker(orderOptions{Lease: lease})
		}
		for id := range claims {
			s.leaveClaim(t, strconv.Itoa(id), lease)
		}
		time.Sleep(lease - time.Millisecond)
		equal(t, "halts within the lease", announced.Load(), 0)
		time.Sleep(time.Second)
		equal(t, "halts", announced.Load(), claims)
	})
}

func TestAnOutcomeThatCannotBeWrittenIsReturnedKeptAndRetried(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		s, options := start(t, path), orderOptions{Lease: time.Second}
		tracker, other := s.tracker(options), start(t, path).tracker(options)
		s.store.failWrites.Store(true)
		outcome, err := tracker.Do(t.Context(), "a", "", returning("paid"))
		ok(t, err)
		equal(t, "the outcome", []any{outcome.Value, outcome.Unsaved}, []any{"paid", true})
		time.Sleep(5 * time.Second)
		equal(t, "a duplicate here", must(tracker.Do(t.Context(), "a", "", forbidden[string](t))).Value, "paid")
		equal(t, "the state elsewhere", must(other.Lookup(t.Context(), "a")).State, messages.StateProcessing)
		s.store.failWrites.Store(false)
		equal(t, "a duplicate elsewhere", must(other.Do(t.Context(), "a", "", forbidden[string](t))).Value, "paid")
	})
}

// slowStore takes a second to write each 4 MiB.
type slowStore struct{ store.Store }

func (s slowStore) Write(ctx context.Context, w store.Write) (store.Record, error) {
	time.Sleep(time.Duration(len(w.Value)) * time.Second / (4 << 20))
	return s.Store.Write(ctx, w)
}

// With the deadline of a small one, it would be sent again and again, and stay processing.
func TestALargeOutcomeGetsMoreTimeToBeWritten(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		rt := must(api.Start(api.Config{StoreTimeout: 1500 * time.Millisecond}))
		tracker := must(api.NewTracker(rt, "exports", api.TrackerOptions[[]byte]{Store: slowStore{start(t, path).store}}))
		export := make([]byte, 8<<20)
		must(rand.Read(export))
		equal(t, "unsaved", must(tracker.Do(t.Context(), "a", "", returning(export))).Unsaved, false)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		ok(t, rt.Close(ctx))
	})
}

func TestCloseReportsAnOutcomeThatWasNeverWritten(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		s, options := start(t, path), orderOptions{Lease: time.Second}
		s.store.failWrites.Store(true)
		must(s.tracker(options).Do(t.Context(), "a", "", returning("paid")))
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		wantError(t, s.Close(ctx), api.ErrStore, "not written")
		_, err := start(t, path).tracker(options).Do(t.Context(), "a", "", forbidden[string](t))
		wantError(t, err, api.ErrHalted)
	})
}

func TestATrackerRefusesWorkThatItCannotClaim(t *testing.T) {
	s := start(t, newPath(t))
	tracker := s.tracker(orderOptions{})
	s.store.failClaims.Store(true)
	_, err := tracker.Do(t.Context(), "a", "", forbidden[string](t))
	wantError(t, err, api.ErrStore, errInjected.Error())
	s.store.failClaims.Store(false)
	equal(t, "afterwards", must(tracker.Do(t.Context(), "a", "", returning("paid"))).Value, "paid")
}

func wantUndecodable[V any](t *testing.T, path string, codec api.Codec[V], parts ...string) {
	t.Helper()
	s := start(t, path)
	tracker := must(api.NewTracker(s.Runtime, "orders", api.TrackerOptions[V]{Store: s.store, Codec: codec}))
	_, err := tracker.Do(t.Context(), "a", "", forbidden[V](t))
	wantError(t, err, api.ErrStore, parts...)
	_, err = tracker.Lookup(t.Context(), "a")
	wantError(t, err, api.ErrStore, parts...)
	equal(t, "the state", stateOnDisk(t, path), messages.StateCompleted)
}

func TestARecordThatCannotBeDecodedIsAnErrorAndNoSecondRun(t *testing.T) {
	for name, reopen := range map[string]func(t *testing.T, path string){
		"another type": func(t *testing.T, path string) { wantUndecodable[[]string](t, path, nil, "cannot decode") },
		// The JSON text 7 is also CBOR, for -24.
		"another codec": func(t *testing.T, path string) { wantUndecodable[int](t, path, nil, `"json"`, `"cbor"`) },
		"damage": func(t *testing.T, path string) {
			query(t, path, "UPDATE keyactor_payloads SET value = CAST(substr(value, 1, 10) || '8' AS BLOB)")
			wantUndecodable(t, path, api.JSONCodec[int](), "damaged")
		},
	} {
		t.Run(name, func(t *testing.T) {
			path, options := newPath(t), api.TrackerOptions[int]{}
			s := start(t, path)
			if options.Store = s.store; name != "another type" {
				options.Codec = api.JSONCodec[int]()
			}
			must(must(api.NewTracker(s.Runtime, "orders", options)).Do(t.Context(), "a", "", returning(7)))
			s.stop(t)
			reopen(t, path)
		})
	}
}

func TestACacheOfTheSameNameLeavesRequestsAlone(t *testing.T) {
	path := newPath(t)
	tracker := start(t, path).tracker(orderOptions{})
	must(tracker.Do(t.Context(), "aa", "", returning("paid")))
	s := start(t, path)
	cache := must(api.NewCache(s.Runtime, "orders", nil, wordOptions{Store: s.store}))
	// The ID "aa" is also the key "a" in CBOR.
	equal(t, "the cache's value", must(cache.GetOrCompute(t.Context(), "a", returning("cached"))), "cached")
	if cache.Set(t.Context(), "a", "set") == nil {
		t.Error("Set did not report that the store refused it")
	}
	must(s.Clear(t.Context(), ""))
	equal(t, "the replay", must(tracker.Do(t.Context(), "aa", "", forbidden[string](t))).Value, "paid")
}

// slowClaims takes a second over each claim.
type slowClaims struct{ store.Store }

func (s slowClaims) Claim(ctx context.Context, c store.Claim) (store.Record, error) {
	time.Sleep(time.Second)
	return s.Store.Claim(ctx, c)
}

func TestAClaimThatCameAfterItsCallerLeftIsFreed(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		s := start(t, path)
		tracker := must(api.NewTracker(s.Runtime, "orders", orderOptions{Store: slowClaims{s.store}}))
		impatient, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		_, _, err := tracker.Track(impatient, "a", "")
		wantError(t, err, context.DeadlineExceeded)
		time.Sleep(2 * time.Second)
		equal(t, "the state", must(tracker.Lookup(t.Context(), "a")).State, messages.StateUnknown)
	})
}

package storetest

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// Run runs the conformance suite as subtests of t, one after another.
//
// Each subtest calls open once. It must return two handles on one new, empty
// storage, as two processes would have them, and close them with t.Cleanup.
//
// The subtests for [store.Holder] and [store.Copier] are skipped if the store is none.
//
// With -short or -race, the largest value is not tried. One subtest waits for a
// minute, and runs only where the variable KEYACTOR_SLOW_TESTS is set.
func Run(t *testing.T, open func(t *testing.T) (a, b store.Store)) {
	for _, c := range slices.Concat(claimChecks, writeChecks, timeChecks, scanChecks, deleteChecks, changeChecks, raceChecks, inspectChecks, stateChecks,
		onlyFor[store.Holder](holdChecks), onlyFor[store.Holder](resumableChecks), onlyFor[store.Copier](copyChecks)) {
		t.Run(c.name, func(t *testing.T) {
			a, b := open(t)
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()
			c.run(t, handle{t, ctx, a}, handle{t, ctx, b})
		})
	}
}

type check struct {
	name string
	run  func(t *testing.T, a, b handle)
}

// onlyFor makes the checks skip a store that lacks the ability.
func onlyFor[Ability any](checks []check) (skipping []check) {
	for _, c := range checks {
		skipping = append(skipping, check{c.name, func(t *testing.T, a, b handle) {
			if _, ok := a.Store.(Ability); !ok {
				t.Skipf("the store is no %v", reflect.TypeFor[Ability]())
			}
			c.run(t, a, b)
		}})
	}
	return skipping
}

const (
	name  = "things"
	other = "others"
	// patience bounds a subtest.
	patience = 3 * time.Minute
	// long outlasts any test, and brief is waited out.
	long  = time.Hour
	brief = 20 * time.Millisecond

	absent     = messages.StateUnknown
	processing = messages.StateProcessing
	completed  = messages.StateCompleted
	failed     = messages.StateFailed
	halted     = messages.StateHalted
)

// handle wraps a store's calls so that an unexpected error ends the test.
type handle struct {
	t   *testing.T
	ctx context.Context
	store.Store
}

func entry(key, token string, tags ...string) store.Content {
	return store.Content{Name: name, Key: []byte(key), Kind: store.KindEntry, State: completed,
		Token: token, Value: []byte("value by " + token), Tags: tags}
}

func request(key, token string, state messages.State) store.Content {
	c := entry(key, token)
	c.Kind, c.State = store.KindRequest, state
	return c
}

func aged(c store.Content, maxAge, maxIdle time.Duration) store.Content {
	c.MaxAge, c.MaxIdle = maxAge, maxIdle
	return c
}

func named(name string, c store.Content) store.Content {
	c.Name = name
	return c
}

func claimOf(c store.Content, over string, lease time.Duration) store.Claim {
	return store.Claim{Over: over, Lease: lease, Content: store.Content{
		Name: c.Name, Key: c.Key, Kind: c.Kind, Token: c.Token, Node: c.Node, Owner: c.Owner,
		Fingerprint: c.Fingerprint, Codec: c.Codec, MaxAge: c.MaxAge,
	}}
}

func (h handle) must(err error) {
	h.t.Helper()
	if err != nil {
		h.t.Fatal(err)
	}
}

func (h handle) get(key string) store.Record {
	h.t.Helper()
	rec, err := h.Get(h.ctx, name, []byte(key))
	h.must(err)
	return rec
}

func (h handle) claim(c store.Content, over string, lease time.Duration) store.Record {
	h.t.Helper()
	rec, err := h.Claim(h.ctx, claimOf(c, over, lease))
	h.must(err)
	return rec
}

func (h handle) write(c store.Content, ifToken string, ifStates ...messages.State) store.Record {
	h.t.Helper()
	rec, err := h.Write(h.ctx, store.Write{Content: c, IfToken: ifToken, IfStates: ifStates})
	h.must(err)
	return rec
}

func (h handle) conflict(c store.Content, ifToken string, ifStates ...messages.State) store.Record {
	h.t.Helper()
	rec, err := h.Write(h.ctx, store.Write{Content: c, IfToken: ifToken, IfStates: ifStates})
	if !errors.Is(err, store.ErrConflict) {
		h.t.Fatalf("Write of %q returned %v, want ErrConflict", c.Key, err)
	}
	return rec
}

// put stores any content, by way of a claim.
func (h handle) put(c store.Content) store.Record {
	h.t.Helper()
	h.claim(c, "", long)
	return h.write(c, c.Token)
}

// fill writes n entries, whose keys are their numbers.
func (h handle) fill(n int, content func(key string) store.Content) {
	h.t.Helper()
	h.must(together(16, func(worker int) error {
		for i := worker; i < n; i += 16 {
			if _, err := h.Write(h.ctx, store.Write{Content: content(fmt.Sprint(i))}); err != nil {
				return err
			}
		}
		return nil
	}))
}

func (h handle) renew(key, token string, lease time.Duration) {
	h.t.Helper()
	h.must(h.Renew(h.ctx, name, []store.Held{{Key: []byte(key), Token: token}}, lease))
}

func (h handle) touch(key string, count int64, ago time.Duration) {
	h.t.Helper()
	h.must(h.Touch(h.ctx, name, []store.Hits{{Key: []byte(key), Count: count, Ago: ago}}))
}

func (h handle) remove(d store.Delete) int {
	h.t.Helper()
	n, err := h.Delete(h.ctx, d)
	h.must(err)
	return n
}

func (h handle) prune(name string, limit int) int {
	h.t.Helper()
	n, more, err := h.Prune(h.ctx, name, limit)
	h.must(err)
	if n == limit && !more {
		h.t.Errorf("Prune reached its limit of %d, and does not report more", limit)
	}
	return n
}

func (h handle) scan(q store.Query) (records []store.Record) {
	h.t.Helper()
	for rec, err := range h.Scan(h.ctx, q) {
		h.must(err)
		records = append(records, rec)
	}
	return records
}

func (h handle) wantKeys(q store.Query, want ...string) {
	h.t.Helper()
	var got []string
	for _, rec := range h.scan(q) {
		got = append(got, string(rec.Key))
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		h.t.Errorf("Scan(%+v) found %q, want %q", q, got, want)
	}
}

func (h handle) now() time.Time { return h.get("the clock").Now }

// pass returns once the store's clock is past the moment.
func (h handle) pass(moment time.Time) {
	h.t.Helper()
	for now := h.now(); !now.After(moment); now = h.now() {
		if now.IsZero() {
			h.t.Fatal("Get of an absent record has no Now")
		}
		time.Sleep(moment.Sub(now) + time.Millisecond)
	}
}

// inTime gives a step that must beat a deadline a longer one until it does, so
// that a slow machine fails no test.
func inTime(t *testing.T, step func(key string, limit time.Duration) bool) (key string) {
	t.Helper()
	for limit := 5 * brief; limit < 20*time.Second; limit *= 2 {
		if key := "within " + limit.String(); step(key, limit) {
			return key
		}
	}
	t.Fatal("the step failed however much time it had")
	return ""
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func wantRecord(t *testing.T, rec store.Record, state messages.State, token string) {
	t.Helper()
	if rec.State != state || rec.Token != token {
		t.Fatalf("the record is %v with token %q, want %v with token %q", rec.State, rec.Token, state, token)
	}
}

func wantContent(t *testing.T, got, want store.Content) {
	t.Helper()
	g, w := reflect.ValueOf(got), reflect.ValueOf(want)
	for i := range g.NumField() {
		x, y := g.Field(i), w.Field(i)
		bothEmpty := x.Kind() == reflect.Slice && x.Len()+y.Len() == 0
		if !bothEmpty && !reflect.DeepEqual(x.Interface(), y.Interface()) {
			t.Errorf("%s is %.60q, want %.60q", g.Type().Field(i).Name, fmt.Sprint(x), fmt.Sprint(y))
		}
	}
}

func wantBetween(t *testing.T, what string, got, earliest, latest time.Time) {
	t.Helper()
	if got.Before(earliest) || got.After(latest) {
		t.Errorf("%s is %v, want between %v and %v", what, got, earliest, latest)
	}
}

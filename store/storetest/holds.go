package storetest

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// forHolders makes the checks skip a store that is no Holder.
// progress is a resumable request that has got as far as steps.
func progress(key, token string, state messages.State, steps string) store.Content {
	return store.Content{Name: name, Key: []byte(key), Kind: store.KindRequest, State: state, Resumable: true,
		Token: token, Node: "node of " + token, Owner: "owner of " + token, Fingerprint: "print", Codec: "cbor",
		Version: "details \x00\xff", Args: []byte(steps), MaxAge: long}
}

func (h handle) tryHold(c store.Content, over string, lease time.Duration) (store.Record, error) {
	return h.Store.(store.Holder).Hold(h.ctx, store.Claim{Content: c, Over: over, Lease: lease})
}

func (h handle) hold(c store.Content, over string, lease time.Duration) store.Record {
	h.t.Helper()
	rec, err := h.tryHold(c, over, lease)
	h.must(err)
	return rec
}

// halt stores a halted request, by way of a hold.
func (h handle) halt(key, token string) store.Content {
	h.t.Helper()
	h.hold(progress(key, token, processing, "first"), "", long)
	c := progress(key, token, halted, "so far")
	c.Reason = "its owner died"
	h.write(c, token)
	return c
}

// loses checks that a Hold returns the record whole, and leaves it as it is.
func (h handle) loses(key, token, over string) {
	h.t.Helper()
	before := h.get(key)
	lost := h.hold(progress(key, token, processing, "by the loser"), over, 2*long)
	for _, rec := range []store.Record{lost, h.get(key)} {
		wantContent(h.t, rec.Content, before.Content)
		wantBetween(h.t, "LeaseEnd", rec.LeaseEnd, before.LeaseEnd, before.LeaseEnd)
	}
}

// oneHolder races holds for a key, and checks that the winner's content stands.
func oneHolder(t *testing.T, a, b handle, key, over string) {
	t.Helper()
	rival := func(token string) store.Content { return progress(key, token, processing, "by "+token) }
	seen := make([]string, 6)
	a.must(together(len(seen), func(i int) error {
		rec, err := either(i, a, b).tryHold(rival(fmt.Sprint("rival ", i)), over, long)
		seen[i] = rec.Token
		return err
	}))
	rec := a.get(key)
	if rec.Token == over || slices.ContainsFunc(seen, func(token string) bool { return token != rec.Token }) {
		t.Fatalf("the rivals saw %q, and the record has %q", seen, rec.Token)
	}
	wantContent(t, rec.Content, rival(rec.Token))
}

var holdChecks = []check{
	{"HoldWritesTheWholeContent", func(t *testing.T, a, b handle) {
		for _, resumable := range []bool{true, false} {
			key := fmt.Sprint(resumable)
			want := progress(key, "t", processing, "steps")
			want.Resumable, want.Value, want.RawSize = resumable, []byte("value"), 9
			given := want
			given.State = absent
			before := a.now()
			held := a.hold(given, "", long)
			wantRecord(t, held, processing, "t")
			equal(t, "Resumable", held.Resumable, resumable)
			wantBetween(t, "LeaseEnd", held.LeaseEnd, before.Add(long), held.Now.Add(long))
			rec := b.get(key)
			wantContent(t, rec.Content, want)
			wantBetween(t, "the stored LeaseEnd", rec.LeaseEnd, held.LeaseEnd, held.LeaseEnd)
			equal(t, "ExpiresAt.IsZero", rec.ExpiresAt.IsZero(), true)
		}
	}},
	{"FirstHoldNeedsAnAbsentRecord", func(t *testing.T, a, b handle) {
		a.hold(progress("running", "t", processing, "steps"), "", long)
		a.pass(a.hold(progress("lapsed", "t", processing, "steps"), "", brief).LeaseEnd)
		a.halt("halted", "t")
		a.put(request("completed", "t", completed))
		for _, key := range []string{"running", "lapsed", "halted", "completed"} {
			b.loses(key, "rival", "")
		}
		a.pass(a.put(aged(request("expired", "t", completed), brief, 0)).ExpiresAt)
		want := progress("expired", "next", processing, "steps")
		wantRecord(t, b.hold(want, "", long), processing, "next")
		wantContent(t, a.get("expired").Content, want)
	}},
	{"HoldSavesProgressUnderANewLease", func(t *testing.T, a, b handle) {
		a.pass(a.hold(progress("k", "t", processing, "none"), "", brief).LeaseEnd)
		for _, steps := range []string{"one", "one and two", ""} {
			want, before := progress("k", "t", processing, steps), a.now()
			wantRecord(t, a.hold(want, "t", long), processing, "t")
			rec := b.get("k")
			wantContent(t, rec.Content, want)
			wantBetween(t, "LeaseEnd", rec.LeaseEnd, before.Add(long), rec.Now.Add(long))
			b.loses("k", "rival", "")
		}
	}},
	{"HoldSavesProgressOnlyWhileItIsTheOwners", func(t *testing.T, a, b handle) {
		a.hold(progress("theirs", "theirs", processing, "steps"), "", long)
		a.halt("halted", "t")
		a.put(request("halted without steps", "t", halted))
		a.put(request("completed", "t", completed))
		a.put(request("failed", "t", failed))
		for _, key := range []string{"absent", "theirs", "halted", "halted without steps", "completed", "failed"} {
			b.loses(key, "t", "t")
		}
	}},
	{"HoldTakesOverAHaltedRequest", func(t *testing.T, a, b handle) {
		a.halt("resumable", "old")
		a.put(request("plain", "old", halted))
		for _, key := range []string{"resumable", "plain"} {
			want := progress(key, "new", processing, "more")
			wantRecord(t, b.hold(want, "old", long), processing, "new")
			rec := a.get(key)
			wantContent(t, rec.Content, want)
			equal(t, "Leased", rec.Leased(), true)
			a.loses(key, "old", "old")
			wantRecord(t, a.conflict(request(key, "old", completed), "old"), processing, "new")
		}
	}},
	{"HoldTakesOverNothingElse", func(t *testing.T, a, b handle) {
		a.hold(progress("running", "old", processing, "steps"), "", long)
		a.pass(a.hold(progress("lapsed", "old", processing, "steps"), "", brief).LeaseEnd)
		a.halt("halted again", "other")
		a.put(request("completed", "old", completed))
		a.put(request("failed", "old", failed))
		for _, key := range []string{"absent", "running", "lapsed", "halted again", "completed", "failed"} {
			b.loses(key, "new", "old")
		}
	}},
	{"RepeatedHoldWinsAndChangesNothing", func(t *testing.T, a, b handle) {
		a.halt("taken over", "old")
		for key, over := range map[string]string{"first": "", "taken over": "old"} {
			a.hold(progress(key, "t", processing, "none"), over, long)
			a.hold(progress(key, "t", processing, "one"), "t", long)
			b.loses(key, "t", over)
			wantRecord(t, b.get(key), processing, "t")

			a.write(progress(key, "t", halted, "one"), "t")
			b.loses(key, "t", over)
		}
	}},
	{"OneHoldWinsARace", func(t *testing.T, a, b handle) {
		for _, key := range numbers(rounds) {
			oneHolder(t, a, b, key, "")
			a.halt("halted "+key, "old")
			oneHolder(t, a, b, "halted "+key, "old")
		}
	}},
	{"TakeoverOrSettlingWinsARace", func(t *testing.T, a, b handle) {
		for i, key := range numbers(2 * rounds) {
			a.halt(key, "old")
			settled := request(key, "old", [...]messages.State{completed, absent}[i%2])
			var held store.Record
			var written error
			a.must(together(2, func(i int) (err error) {
				if i == 0 {
					held, err = a.tryHold(progress(key, "new", processing, "more"), "old", long)
					return err
				}
				_, written = b.Write(b.ctx, store.Write{Content: settled, IfToken: "old", IfStates: []messages.State{halted}})
				return unlessConflict(written)
			}))
			equal(t, "whether the takeover won", held.Token == "new", written != nil)
			if written == nil {
				equal(t, "the state", a.get(key).State, settled.State)
			} else {
				wantRecord(t, b.get(key), processing, "new")
			}
		}
	}},
	{"ProgressNeverUndoesAHalt", func(t *testing.T, a, b handle) {
		for _, key := range numbers(rounds) {
			a.hold(progress(key, "t", processing, "none"), "", long)
			a.must(together(2, func(i int) (err error) {
				if i == 0 {
					_, err = a.tryHold(progress(key, "t", processing, "one"), "t", long)
				} else {
					_, err = b.Write(b.ctx, store.Write{Content: progress(key, "t", halted, "none"), IfToken: "t"})
				}
				return err
			}))
			wantRecord(t, a.get(key), halted, "t")
		}
	}},
	{"WriteIfLeaseEndSparesAClaimThatMoved", func(t *testing.T, a, b handle) {
		for key, move := range map[string]func(key string){
			"renewed": func(key string) { a.renew(key, "t", 2*long) },
			"saved":   func(key string) { a.hold(progress(key, "t", processing, "one"), "t", 2*long) },
		} {
			a.hold(progress(key, "t", processing, "none"), "", long)
			halt := store.Write{Content: progress(key, "t", halted, "none"), IfToken: "t", IfLeaseEnd: b.get(key).LeaseEnd}
			move(key)
			rec, err := b.Write(b.ctx, halt)
			equal(t, "a conflict after the claim was "+key, errors.Is(err, store.ErrConflict), true)
			wantRecord(t, rec, processing, "t")
			wantContent(t, rec.Content, a.get(key).Content)

			halt.IfLeaseEnd = rec.LeaseEnd
			_, err = b.Write(b.ctx, halt)
			b.must(err)
			wantRecord(t, a.get(key), halted, "t")
			_, err = b.Write(b.ctx, halt)
			equal(t, "a conflict once there is no lease", errors.Is(err, store.ErrConflict), true)
		}
	}},
	{"WriteIfLeaseEndHoldsForPlainClaims", func(t *testing.T, a, b handle) {
		first := a.claim(request("k", "t", processing), "", long)
		a.renew("k", "t", 2*long)
		for _, state := range []messages.State{halted, completed, absent} {
			_, err := b.Write(b.ctx, store.Write{Content: request("k", "t", state), IfToken: "t", IfLeaseEnd: first.LeaseEnd})
			equal(t, "a conflict", errors.Is(err, store.ErrConflict), true)
		}
		_, err := b.Write(b.ctx, store.Write{Content: request("k", "t", halted), IfToken: "t", IfLeaseEnd: b.scan(store.Query{Claimed: true})[0].LeaseEnd})
		b.must(err)
	}},
}

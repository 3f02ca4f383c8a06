package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/sqlite"
)

var errLost = errors.New("timed out")

// shop takes orders in two steps, and counts the runs of each.
type shop struct {
	*app
	orders *api.Tracker[receipt]
	charge string
	runs   [2]int
}

func newShop(t *testing.T) *shop {
	a := newApp(t)
	return &shop{app: a, charge: "charge", orders: must(api.NewTracker(a.rt, "orders", api.TrackerOptions[receipt]{Store: a.store, Resumable: true, StepVersion: "v2"}))}
}

// order's charge ends with chargeErr, and else its work ends with lastErr.
func (s *shop) order(details string, chargeErr, lastErr error) (receipt, error) {
	return s.run(details, func(ctx context.Context) (receipt, error) {
		must(api.Step(ctx, "reserve", func(context.Context) (string, error) { s.runs[0]++; return "shelf 4", nil }, api.StepOptions[string]{}))
		paid, err := api.Step(ctx, s.charge, func(context.Context) (receipt, error) {
			s.runs[1]++
			return receipt{Cents: 250}, chargeErr
		}, api.StepOptions[receipt]{})
		return paid, errors.Join(err, lastErr)
	})
}

func (s *shop) run(details string, work func(context.Context) (receipt, error)) (receipt, error) {
	outcome, err := s.orders.Do(api.WithDetails(s.t.Context(), details), "o-1", "", work)
	return outcome.Value, err
}

func (s *shop) halts(_ receipt, err error) {
	s.t.Helper()
	if !errors.Is(err, api.ErrHalted) {
		s.t.Fatalf("got %v, want ErrHalted", err)
	}
}

func TestAHaltedRequestIsShownWithItsDetailsStartAndSteps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newShop(t)
		s.halts(s.order("two teas", api.Retryable(errLost), nil))
		time.Sleep(time.Minute)
		s.halts(s.order("", errLost, nil))
		time.Sleep(3 * time.Second)
		s.do("halted", "orders").wantExactly(`
NAME    HASH              ID   AGE  NODE   STARTED  SEEN           REQUEST  STEPS                          DETAILS   REASON
orders  ` + hashOf([]byte("o-1")) + `  o-1   3s  web-1  63s ago  @` + decoded[view](s.do("show", "orders", "o-1", "--json")).Seen + `  -        "charge" in doubt, 1 finished  two teas  step "charge": timed out; step "charge" is in doubt
`)
		steps := must(s.orders.Steps(t.Context(), "o-1"))
		s.do("show", "orders", "o-1").wantExactly(`
Name:        orders (tracker)
Key:         o-1
Hash:        ` + hashOf([]byte("o-1")) + `
State:       halted
Reason:      step "charge": timed out; step "charge" is in doubt
Details:     two teas
Node:        web-1
Started:     2000-01-01T00:00:00Z (63s ago)
Written:     2000-01-01T00:01:00Z (3s ago)
Codec:       cbor
StepVersion: v2
Steps:       "charge" in doubt, 1 finished
STEP     STATE     STARTED               KEY                               RESULT
reserve  finished  2000-01-01T00:00:00Z  ` + steps[0].Key + `  "shelf 4"
charge   in doubt  2000-01-01T00:01:00Z  ` + steps[1].Key + `
`)
		halted := decoded[[]view](s.do("halted", "orders", "--json"))[0]
		same(t, "JSON", fmt.Sprintf("%s %d %s %s", halted.Details, halted.StartedAt.Unix(), halted.Steps[0].Result, halted.Steps[1].State), `two teas 946684800 "shelf 4" in doubt`)
	})
}

func TestAHistoryIsNeverShownAsArgumentsOrAVersion(t *testing.T) {
	s := newShop(t)
	s.halts(s.order("two teas", errLost, nil))
	check := func() {
		for _, record := range decoded[[]view](s.do("list", "--json")) {
			if isEntry := record.Kind == "cache"; (record.Version != "") != isEntry || record.Args != nil {
				t.Errorf("%s has the version %q and the arguments %s", record.Key, record.Version, record.Args)
			}
		}
	}
	check()
	s.do("resolve", "orders", "o-1", "--value", "{}").want(exitOK)
	check()
}

func TestAResolvedStepIsNotRunAgain(t *testing.T) {
	s := newShop(t)
	s.halts(s.order("", errLost, nil))
	resolve := func(step string, flags ...string) result {
		return s.do("resolve-step", append([]string{"orders", "o-1", step}, flags...)...)
	}
	resolve("charge").want(exitUsage, "--value or --file")
	resolve("charge", "--value", "{Cents: 1}").want(exitUsage, "not JSON")
	resolve("chrage", "--value", "{}").want(exitNotFound, `no step named "chrage"`)
	resolve("reserve", "--value", `""`).want(exitRefused, "has finished")
	s.do("resolve-step", "payments", "lost", "charge", "--value", "{}").want(exitNotFound, "no step")

	resolve("charge", "--value", `{"Chrage": "ch_2"}`).want(exitOK, `Resolved step "charge" of "o-1" of "orders". Only a Resumable service with StepVersion "v2" can resume it, on a retry or in Reconcile.`, "--force")
	s.halts(s.order("", nil, nil))
	resolve("charge", "--value", `{"Charge": "ch_2"}`).want(exitRefused, "has finished")
	after := decoded[settled](resolve("charge", "--value", `{"Charge": "ch_2"}`, "--force", "--json"))
	same(t, "the states", after.State+" "+after.Steps[1].State, "halted finished")
	same(t, "the outcome", must(s.order("", nil, nil)).Charge, "ch_2")
	resolve("charge", "--value", "{}", "--force").want(exitRefused, "completed, not halted")
	same(t, "runs", s.runs, [2]int{1, 1})
}

func TestAStepIsResolvedInItsOwnCodec(t *testing.T) {
	type message = *wrapperspb.StringValue
	s := newShop(t)
	work := func(ctx context.Context) (receipt, error) {
		charge, err := api.Step(ctx, "charge", func(context.Context) (message, error) { return nil, errLost }, api.StepOptions[message]{Codec: api.ProtobufCodec[message]()})
		return receipt{Charge: charge.GetValue()}, err
	}
	s.halts(s.run("", work))
	s.do("resolve-step", "orders", "o-1", "charge", "--value", `"ch_3"`).want(exitUsage, `"protobuf"`, "--raw")
	s.do("resolve-step", "orders", "o-1", "charge", "--raw", "--file", s.file(string(must(proto.Marshal(wrapperspb.String("ch_3")))))).want(exitOK)
	same(t, "the outcome", must(s.run("", work)).Charge, "ch_3")
}

func TestReleaseSaysWhatBecomesOfTheSteps(t *testing.T) {
	s := newShop(t)
	s.halts(s.order("", errLost, nil))
	s.do("release", "orders", "o-1", "--force").wantExactly(
		`Released "o-1" of "orders": "charge" did not happen, and may run again. The request stays halted, and keeps "reserve". Only a Resumable service with StepVersion "v2" can resume it, on a retry or in Reconcile.` + "\n")
	same(t, "the state", decoded[settled](s.do("release", "orders", "o-1", "--json")).State, "halted")

	_, _ = s.order("", nil, errors.New("no address"))
	s.do("release", "orders", "o-1").wantExactly(
		`Released "o-1" of "orders". The request stays halted, and keeps "reserve", "charge". Only a Resumable service with StepVersion "v2" can resume it, on a retry or in Reconcile.` + "\n")
	must(s.order("", nil, nil))
	same(t, "runs", s.runs, [2]int{1, 2})
	s.do("release", "orders", "o-1", "--force").wantExactly(`Released "o-1" of "orders"; it may run again, and so may its finished steps.` + "\n")

	loseOnlyStep := func(options api.StepOptions[receipt]) {
		s.halts(s.run("", func(ctx context.Context) (receipt, error) {
			return api.Step(ctx, "charge", func(context.Context) (receipt, error) { return receipt{}, errLost }, options)
		}))
	}
	loseOnlyStep(api.StepOptions[receipt]{})
	s.do("release", "orders", "o-1").wantExactly(`Released "o-1" of "orders"; it may run again.` + "\n")
	loseOnlyStep(api.StepOptions[receipt]{Repeatable: true})
	s.do("release", "orders", "o-1").want(exitOK, "A Repeatable step may have run, so the request stays halted")
}

func TestAStepThatOnlyItsReceiptRecordsIsFinished(t *testing.T) {
	s := newShop(t)
	db := must(sql.Open("sqlite", s.location))
	defer db.Close()
	var claim store.Record
	s.halts(s.run("", func(ctx context.Context) (receipt, error) {
		must(api.TxStep(ctx, s.store.(*sqlite.Store).SQL(db), "reserve", func(context.Context, *sql.Tx) (int, error) { return 4, nil }))
		claim = must(s.store.Get(ctx, "orders", []byte("o-1")))
		return receipt{}, api.Unknown(errLost)
	}))
	must(0, s.rt.Close(t.Context()))
	// This is the record that a kill would have left.
	must(s.store.Write(t.Context(), store.Write{Content: claim.Content, IfToken: claim.Token}))
	step := decoded[view](s.do("show", "orders", "o-1", "--json")).Steps[0]
	same(t, "the step", step.State+" "+string(step.Result), "finished 4")
	s.do("release", "orders", "o-1").want(exitOK, `keeps "reserve"`)
}

func TestDamagedStepsAreNamedAndOnlyResolveGetsPastThem(t *testing.T) {
	s := newShop(t)
	s.halts(s.order("two teas", errLost, nil))
	record := must(s.store.Get(t.Context(), "orders", []byte("o-1")))
	record.Args = []byte("damaged")
	must(s.store.Write(t.Context(), store.Write{Content: record.Content, IfToken: record.Token}))
	s.do("halted").want(exitOK, "(unreadable)", "two teas", "the bank timed out")
	s.do("show", "orders", "o-1").want(exitOK, "steps cannot be read")
	s.do("release", "orders", "o-1", "--force").want(exitFailed, "steps cannot be read")
	s.do("resolve-step", "orders", "o-1", "charge", "--value", "{}").want(exitFailed, "steps cannot be read")
	s.do("resolve", "orders", "o-1", "--value", `{"Cents": 1}`).want(exitOK)
	same(t, "the outcome", must(s.order("", nil, nil)).Cents, 1)
}

func TestDetailsAndStepNamesCannotDriveTheTerminal(t *testing.T) {
	const hostile = "a\x1b[2J\u009b\u202e\r\n\x7f"
	s := newShop(t)
	s.charge = hostile
	s.halts(s.order(hostile+"\xff", errLost, nil))
	for _, args := range [][]string{
		{"list"}, {"halted"}, {"show", "orders", "o-1"}, {"release", "orders", "o-1"}, {"resolve-step", "orders", "o-1", hostile, "--value", "{}"},
	} {
		for _, format := range []string{"--json=false", "--json"} {
			r := s.do(args[0], append(args[1:], format)...)
			out := r.stdout + r.stderr
			if !strings.Contains(out, "[2J") || strings.ToValidUTF8(out, "") != out || strings.ContainsFunc(out, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
				t.Errorf("%q printed %q", args, out)
			}
		}
	}
	s.do("show", "orders", "o-1").want(exitOK, `Details:     a\x1b[2J\u009b\u202e\r\n\x7f\xff`)
}

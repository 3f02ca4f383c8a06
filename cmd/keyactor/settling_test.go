package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/store"
)

func TestAResolvedRequestReplaysTheValue(t *testing.T) {
	a := newApp(t)
	claim := halt(t, a.payments, "late", "")
	a.do("resolve", "payments", "late", "--value", `{"Charge": "ch_9", "Cents": 9007199254740993, "At": "2030-01-02T03:04:05Z"}`).
		want(exitOK, `Resolved "late"`, "not checked against the service's Go type")
	if err := claim.Complete(t.Context(), receipt{}); !errors.Is(err, api.ErrConflict) {
		t.Errorf("the claim's holder overwrote the operator's value: %v", err)
	}
	same(t, "the replay", must(replay(t, a.payments, "late")), receipt{"ch_9", 1<<53 + 1, time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)})
	if decoded[view](a.do("show", "payments", "late", "--json")).ExpiresAt.IsZero() {
		t.Error("the resolved request is kept for good")
	}
}

func TestAValueThatDoesNotFitCanBeRepairedOrReleased(t *testing.T) {
	a := newApp(t)
	a.do("resolve", "payments", "lost", "--value", `{"Chrage": "ch_2"}`).want(exitOK)
	if _, err := replay(t, a.payments, "lost"); !errors.Is(err, api.ErrStore) {
		t.Errorf("got %v, want ErrStore", err)
	}
	a.do("resolve", "payments", "lost", "--value", `{"Charge": "ch_2"}`).want(exitRefused, "completed", "--force")
	a.do("resolve", "payments", "lost", "--value", `{"Charge": "ch_2"}`, "--force").want(exitOK)
	same(t, "the replay", must(replay(t, a.payments, "lost")).Charge, "ch_2")
	a.do("release", "payments", "lost").want(exitRefused, "--force")
	a.do("release", "payments", "lost", "--force").want(exitOK)
	same(t, "requests", a.records("payments"), 2)
}

func TestAnHTTPRequestIsResolvedOnlyWithAResponse(t *testing.T) {
	a := newApp(t)
	tracker := must(idempotency.New(a.rt, "checkout", idempotency.Global, idempotency.Options{Store: a.store})).Tracker()
	_, claim, err := tracker.Track(t.Context(), "k", idempotency.Fingerprint(httptest.NewRequest(http.MethodPost, "/", nil), nil))
	must(0, must(claim, err).Halt(t.Context(), ""))
	a.do("resolve", "checkout", "k", "--value", `{"order": 7}`).want(exitUsage, `"status"`)
	a.do("resolve", "checkout", "k", "--value", `{"status": 201, "json": {"order": 7}}`).want(exitOK)
	same(t, "status", must(tracker.Lookup(t.Context(), "k")).Value.Status, 201)
}

func TestResolveEncodesByTheRecordsCodec(t *testing.T) {
	a := newApp(t)
	lists := must(api.NewTracker(a.rt, "lists", api.TrackerOptions[[2]int]{Store: a.store, Codec: api.JSONCodec[[2]int]()}))
	halt(t, lists, "a", "")
	invoke(t, "[1, 2]\n", "resolve", a.location, "lists", "a", "--file", "-").want(exitOK)
	same(t, "JSON", must(replay(t, lists, "a")), [2]int{1, 2})

	type message = *wrapperspb.StringValue
	texts := must(api.NewTracker(a.rt, "texts", api.TrackerOptions[message]{Store: a.store, Codec: api.ProtobufCodec[message]()}))
	halt(t, texts, "a", "")
	a.do("resolve", "texts", "a", "--value", `"x"`).want(exitUsage, `"protobuf"`, "--raw")
	raw := string(must(proto.Marshal(wrapperspb.String("x"))))
	a.do("resolve", "texts", "a", "--file", a.file(raw), "--raw").want(exitOK)
	same(t, "protobuf", must(replay(t, texts, "a")).GetValue(), "x")
	same(t, "the raw value", a.do("show", "texts", "a", "--raw").stdout, raw)

	a.leaveClaim("from an older release", "json", 0)
	a.do("resolve", "payments", "from an older release", "--value", `{"Cents": 1}`, "--codec", "cbor").want(exitOK)
	same(t, "a changed codec", must(replay(t, a.payments, "from an older release")).Cents, 1)
}

func TestResolveReadsFilesAsEditorsSaveThem(t *testing.T) {
	a := newApp(t)
	names := must(api.NewTracker(a.rt, "names", api.TrackerOptions[string]{Store: a.store}))
	halt(t, names, "a", "")
	for content, complaint := range map[string]string{
		"\"é\"\r\n":                    "",
		"\xef\xbb\xbf\"é\"":            "",
		"\xff\xfe\"\x00\xe9\x00\"\x00": "",
		"\xfe\xff\x00\"\x00\xe9\x00\"": "",
		"\"\xe9\"":                     "save it as UTF-8",
		"\"\x00e\x00\"\x00":            "save it as UTF-8",
		" \n":                          "empty",
		"{\n 'a': 1}":                  "line 2, column 2",
		`"a" "b"`:                      "column 5",
		`{"a": 1, "a": 2}`:             "two members",
	} {
		r := a.do("resolve", "names", "a", "--force", "--file", a.file(content))
		if complaint != "" {
			r.want(exitUsage, complaint)
		} else if r.want(exitOK); must(replay(t, names, "a")) != "é" {
			t.Errorf("%q was misread", content)
		}
	}
}

func (a *app) leaveClaim(id, codec string, lease time.Duration) {
	content := store.Content{Name: "payments", Key: []byte(id), Kind: store.KindRequest, Token: "t", Node: "web-2", Codec: codec}
	must(a.store.Claim(a.t.Context(), store.Claim{Content: content, Lease: lease}))
}

func TestALostClaimCountsAsHaltedWhileNoServiceRuns(t *testing.T) {
	a := newApp(t)
	must(0, a.rt.Close(t.Context()))
	a.leaveClaim("killed", "cbor", 0)
	a.leaveClaim("running", "cbor", time.Hour)
	halted := decoded[[]view](a.do("halted", "payments", "--json"))
	if len(halted) != 2 || halted[0].Reason != "node web-2 was lost: its lease ran out" {
		t.Errorf("halted: %+v", halted)
	}
	total := decoded[struct{ Total usageJSON }](a.do("summary", "--json")).Total
	same(t, "halted and processing", [2]int64{total.Halted, total.Processing}, [2]int64{2, 1})
	a.do("resolve", "payments", "killed", "--value", "{}").want(exitOK)
	a.do("resolve", "payments", "running", "--value", "{}", "--force").want(exitRefused, `processing on node "web-2"`)
	a.do("release", "payments", "running", "--force").want(exitRefused, "processing")
}

func TestAReleasedRequestRunsAgain(t *testing.T) {
	a := newApp(t)
	for id, was := range map[string]string{"lost": "halted", "declined": "failed"} {
		same(t, "the result", fmt.Sprint(decoded[map[string]any](a.do("release", "payments", id, "--json"))), "map[key:"+id+" name:payments state:unknown was:"+was+"]")
		outcome := must(a.payments.Do(t.Context(), id, "", func(context.Context) (receipt, error) { return receipt{Cents: 1}, nil }))
		same(t, "the second run", outcome.Value.Cents, 1)
	}
	a.do("halted").wantExactly("No request is halted.\n")
	a.do("release", "payments", "never").want(exitNotFound)
	a.do("release", "geocode", "x").want(exitRefused, "not a tracker")
}

func TestARequestThatChangedMeanwhileIsLeftAlone(t *testing.T) {
	a := newApp(t)
	claim := halt(t, a.payments, "late", "")
	read := must(a.store.Get(t.Context(), "payments", []byte("late")))
	must(0, claim.Complete(t.Context(), receipt{Cents: 5}))
	_, err := (&session{store: a.store}).settle(t.Context(), &read, request.Ruling{Verdict: request.Release})
	same(t, "the exit code", exitCodeOf(err), exitRefused)
	same(t, "the replay", must(replay(t, a.payments, "late")).Cents, 5)
}

package request

import (
	"encoding/hex"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

var sampleJournal = Journal{Format: 1, Run: "run", Unlisted: true, Steps: []Step{
	{Name: "reserve", Kind: Transactional, Stage: Finished, BeganAt: 1, Token: "t", Codec: "cbor", Result: []byte{1}},
	{Name: "charge", Kind: Checked, Stage: Begun, BeganAt: 2, CheckAfter: time.Minute, Codec: "json"},
}}

var sampleHistory = History{StartedAt: time.UnixMicro(10), Details: "1 2 3\x00", Progress: &Progress{
	AttemptBegan: time.UnixMicro(20), Takeovers: 3, Reconciles: 2, ReviewedAt: time.UnixMicro(30), StepVersion: "v 2", AnyVersion: true, HasSteps: true,
}}

// These are in users' stores and at their providers, so they never change.
const (
	storedNotes   = "1 10 7 20 3 2 30 3 v 21 2 3\x00"
	storedJournal = "0101000000bf4e42355128b52ffd00009d040062c81e25903900481986616983b1b321c97744de4544a4fcbfbfa7004f6bb8212f8d6195cdd09dd20f93f68e52b58a68e9b418161c5b182a02c6d880a1309885717a9c913a86f1db35943e72a6a59bcd77c25b9aaeaef8c775ee299838e02f1b3ac386367d83ceffe0c7f3bb958816682b1d9a04121d6fe87bb1eef568240800608409724dc80c0c01833841f5c43dee19c219"
	sentStepKey   = "18e2b4c3800ad8a2571d32240706abe6"
)

func TestAStoredHistoryOpens(t *testing.T) {
	packed, _ := hex.DecodeString(storedJournal)
	h, err := HistoryOf(&store.Record{Content: store.Content{Version: storedNotes, Args: packed, Resumable: true}})
	if err != nil {
		t.Fatal(err)
	}
	journal, err := h.Journal()
	if err != nil || !reflect.DeepEqual(journal, sampleJournal) {
		t.Errorf("the journal is %+v, %v", journal, err)
	}
	if h.Progress.packed = nil; !reflect.DeepEqual(h, sampleHistory) {
		t.Errorf("the history is %+v, with %+v", h, h.Progress)
	}
	if key := sampleJournal.StepKey("orders", "order-1", "charge"); key != sentStepKey {
		t.Errorf("the step's key is %s", key)
	}
}

func TestAStoredRouteOpens(t *testing.T) {
	h, err := HistoryOf(&store.Record{Content: store.Content{Version: "1 10 15 20 3 2 30 3 POST /orders/7 v 2the details"}})
	if err != nil || h.Route.Method() != "POST" || h.Route.Path() != "/orders/7" || h.Details != "the details" || h.Progress.StepVersion != "v 2" {
		t.Errorf("the history is %+v, %v", h, err)
	}
}

func TestAHistoryIsReadAsItWasWritten(t *testing.T) {
	began := time.UnixMicro(10)
	for _, h := range []History{{StartedAt: began}, {StartedAt: began, Details: " "}, {StartedAt: began, Details: "a b", Route: NewRoute("POST", "/x y")}, sampleHistory.With(sampleJournal)} {
		written := store.Record{Content: store.Content{State: messages.StateHalted}}
		if err := h.Fill(&written.Content); err != nil {
			t.Fatal(err)
		}
		read, err := HistoryOf(&written)
		journal, unreadable := read.Journal()
		if read.HasSteps() {
			read = read.With(journal)
		}
		if err != nil || unreadable != nil || !reflect.DeepEqual(read, h) || written.Resumable != h.HasSteps() {
			t.Errorf("%q is read as %+v, %v, %v", written.Version, read, err, unreadable)
		}
	}
}

func TestStepKeysKeepTheirPartsApart(t *testing.T) {
	if sampleJournal.StepKey("a", "bc", "d") == sampleJournal.StepKey("ab", "c", "d") {
		t.Error("two requests share a key")
	}
}

func TestADamagedOrNewerHistoryIsRefused(t *testing.T) {
	for _, notes := range []string{"", "1", "1 10", "1 10 7", "2 10 7 20 3 2 30 0 ", "1 10 7 20 3 2 30 9 short", "1 10 7 20 -3 2 30 0 ", "1 10 1 20 3 2 30 0 ", "1 10 15 20 3 2 30 0 POST /"} {
		if _, err := HistoryOf(&store.Record{Content: store.Content{Version: notes, Resumable: true}}); err == nil {
			t.Errorf("%q is taken for the history of a resumable request", notes)
		}
	}
	newer, _ := (&Journal{Format: 2}).pack()
	for cause, packed := range map[string][]byte{"cannot be read": nil, "steps cannot": []byte("junk"), "their format is 2": newer} {
		if _, err := unpackJournal(packed); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

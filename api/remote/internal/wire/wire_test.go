package wire

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/peers"
	"github.com/keyactor/keyactor/messages"
)

var fixture = flag.String("fixture", "", "write the packets of this version to this new file")

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var (
	ofCache     = must(format.CacheContract[string, int](nil)())
	ofPaginator = must(format.PaginatorContract[string, int]()())
	ofTracker   = must(format.TrackerContract[int](nil)())
	ofActors    = must(format.ActorsContract[string, bool, int]()())

	noon   = time.Date(2026, 1, 2, 12, 0, 0, 5, time.UTC)
	page   = &messages.Page{Filter: "f", Limit: 2, After: "a", Before: "b", Last: true, Number: 3, ItemCursors: true}
	status = &messages.Status{
		ID: "id", State: messages.StateCompleted, Token: "t", Value: 7, Replayed: true, Fingerprint: "f", Reason: "r", Node: "n",
		Owner: actor.NewPID("127.0.0.1:1", "o"), Since: noon, ExpiresAt: noon.Add(time.Hour), Details: "d", StartedAt: noon.Add(-time.Hour),
		Resumable: true, Method: "POST", Path: "/p",
	}
	halted = &messages.Status{ID: "id", State: messages.StateHalted, Err: &messages.HaltedError{ID: "id", Reason: "r"}}
)

var exchanges = map[string]struct {
	contract       *format.Contract
	request, reply any
}{
	"Get":           {ofCache, &messages.Get{Key: "k", MaxAge: time.Minute}, &messages.Value{Key: "k", Value: 7, Stale: true}},
	"Compute":       {ofCache, &messages.Compute{Key: "k"}, &messages.Value{Key: "k", Err: messages.ErrNotFound}},
	"Put":           {ofCache, &messages.Put{Key: "k", Value: 7, MaxAge: -1}, &messages.Value{Key: "k", Value: 7}},
	"Invalidate":    {ofCache, &messages.Invalidate{Key: "k"}, &messages.Invalidated{Key: "k", Count: 1}},
	"InvalidateTag": {ofCache, &messages.InvalidateTag{Tag: "t"}, &messages.Invalidated{Tag: "t", Count: 2}},
	"Clear":         {ofCache, &messages.Clear{}, &messages.Rejected{Err: messages.ErrInvalid}},
	"GetMany":       {ofCache, &peers.GetMany{Keys: []any{"a", "b"}}, &peers.Many{Keys: []any{"b"}, Values: []any{7}}},
	"GetEntry": {ofCache, &peers.GetEntry{Key: "k"}, &peers.Entry{Value: 7, History: cache.History{
		Stale: true, Limits: cache.Limits{MaxAge: 1, MaxIdle: 2, Tags: []string{"t"}, Permanent: true, Cost: 0.5}, Hits: 3, Size: 4, CreatedAt: noon, ExpiresAt: noon,
	}}},
	"Page": {ofPaginator, page, &messages.Paged{
		Filter: "f", Request: page, Items: []int{1, 2}, StartCursor: "s", EndCursor: "e", HasNext: true, HasPrev: true, Total: 9, Cursors: []string{"s", "e"},
	}},
	"Ask":        {ofActors, &messages.Ask{Key: "k", Message: true, ID: "id"}, &messages.Value{Key: "k", Value: 7}},
	"Track":      {ofTracker, &messages.Track{ID: "id", Fingerprint: "f", Owner: status.Owner, Details: "d"}, status},
	"Do":         {ofTracker, &messages.Do{ID: "id", Fingerprint: "f", Details: "d"}, halted},
	"Lookup":     {ofTracker, &messages.Lookup{ID: "id"}, &messages.Status{ID: "id"}},
	"Complete":   {ofTracker, &messages.Complete{ID: "id", Token: "t", Value: 7}, status},
	"Fail":       {ofTracker, &messages.Fail{ID: "id", Token: "t", Err: errors.New("declined")}, halted},
	"Halt":       {ofTracker, &messages.Halt{ID: "id", Token: "t", Reason: "r"}, halted},
	"Release":    {ofTracker, &messages.Release{ID: "id", Token: "t"}, halted},
	"Resolve":    {ofTracker, &messages.Resolve{ID: "id", Value: 7}, status},
	"ListHalted": {ofTracker, &messages.ListHalted{Limit: 1}, &messages.HaltedList{Requests: []*messages.Status{{ID: "id", Since: noon}}, More: true}},
}

// described shows a message by its contents, and without its function.
func described(message any) string {
	switch m := message.(type) {
	case *messages.Compute:
		m.Func = nil
	case *messages.Do:
		m.Func = nil
	case *messages.HaltedList:
		return fmt.Sprintf("%+v %v", *m.Requests[0], m.More)
	}
	return fmt.Sprintf("%T %+v", message, message)
}

func written() map[string][2][]byte {
	packets := map[string][2][]byte{}
	for name, e := range exchanges {
		request := must(RequestOf(e.contract, e.request))
		packets[name] = [2][]byte{must(request.Marshal()), must(must(ReplyOf(e.contract, request, e.reply)).Marshal())}
	}
	return packets
}

func TestThePacketsOfEveryFormatAreRead(t *testing.T) {
	if *fixture != "" {
		file := must(os.OpenFile(*fixture, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644))
		must(file.Write(append(must(json.MarshalIndent(written(), "", "\t")), '\n')))
		must(0, file.Close())
	}
	formats := map[string]map[string][2][]byte{"this version": written()}
	for _, path := range must(filepath.Glob("testdata/packets*.json")) {
		var packets map[string][2][]byte
		must(0, json.Unmarshal(must(os.ReadFile(path)), &packets))
		formats[path] = packets
	}
	if len(formats) < 2 {
		t.Fatal("there is no fixture")
	}
	for origin, packets := range formats {
		for name, pair := range packets {
			e, request := exchanges[name], must(Unmarshal(pair[0]))
			if request.Shape != e.contract.Shape {
				t.Errorf("%s, %s: the shape is %q, and now %q", origin, name, request.Shape, e.contract.Shape)
			}
			got := described(must(request.Message(e.contract, nil))) + described(must(must(Unmarshal(pair[1])).ReplyTo(e.contract, e.request)))
			if want := described(e.request) + described(e.reply); got != want {
				t.Errorf("%s, %s:\n got %s\nwant %s", origin, name, got, want)
			}
		}
	}
}

func FuzzPacket(f *testing.F) {
	for _, pair := range written() {
		f.Add(pair[0])
		f.Add(pair[1])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := Unmarshal(data)
		if err != nil {
			return
		}
		for name, e := range exchanges {
			_, asRequest := p.Message(e.contract, func(context.Context, *Packet) *Packet { return p })
			_, asReply := p.ReplyTo(e.contract, e.request)
			if errors.Is(errors.Join(asRequest, asReply), messages.ErrCrashed) {
				t.Errorf("%s: %v, %v", name, asRequest, asReply)
			}
		}
	})
}

package redis

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/keyactor/keyactor/internal/storeopen/redistest"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// The fixture holds the commands that restore a store of format 1, with each word
// quoted. It is never made again: every later version must read it.
const fixture = "testdata/format1.txt"

const century = 100 * 365 * 24 * time.Hour

// fixtureRecords are what the fixture holds, as of its making.
func fixtureRecords() []store.Content {
	full := entry("full", "red", "\x00\xff")
	full.Node, full.Owner, full.Fingerprint, full.Reason, full.Codec, full.Version = "node", "owner", "print", "reason", "cbor", "v1"
	full.Args, full.RawSize, full.Permanent, full.MaxAge, full.MaxIdle = []byte("args"), 99, true, 2*century, century
	long, packed := entry(strings.Repeat("long", 20)), entry(strings.Repeat("packed", 1000))
	packed.Value = nil
	halted, resumable, state := request("halted"), request("resumable"), request("state")
	halted.State = messages.StateHalted
	resumable.State, resumable.Resumable, resumable.Args = messages.StateHalted, true, []byte("steps")
	state.Kind = store.KindState
	running := store.Content{Name: name, Key: []byte("running"), Kind: store.KindRequest, State: messages.StateProcessing, Token: "t"}
	return []store.Content{full, long, packed, request("completed"), halted, resumable, state, running}
}

func restore(t *testing.T) (url string, admin *goredis.Client) {
	url = redistest.URL(t)
	admin = redistest.Connect(t, url)
	commands, err := os.ReadFile(fixture)
	must(t, err)
	for line := range strings.Lines(string(commands)) {
		var words []any
		for rest := strings.NewReader(" " + strings.TrimSpace(line)); rest.Len() > 0; {
			var word string
			_, err := fmt.Fscanf(rest, " %q", &word)
			must(t, err)
			words = append(words, word)
		}
		must(t, admin.Do(t.Context(), words...).Err())
	}
	return url, admin
}

func TestFormatOneStillOpens(t *testing.T) {
	t.Parallel()
	url, _ := restore(t)
	s, ctx := open(t, url, Options{MustExist: true}), t.Context()
	listed := map[string]store.Content{}
	for _, rec := range scan(t, s, store.Query{}) {
		listed[string(rec.Key)] = rec.Content
	}
	for _, want := range fixtureRecords() {
		if got := get(t, s, string(want.Key)); !reflect.DeepEqual(got.Content, want) || !reflect.DeepEqual(listed[string(want.Key)], want) {
			t.Errorf("the record is %.40v, and is listed as %.40v; want %.40v", got.Content, listed[string(want.Key)], want)
		}
	}
	full, running := get(t, s, "full"), get(t, s, "running")
	if full.Hits != 3 || full.CreatedAt.Year() != 2026 || full.ExpiresAt.Sub(full.LastHit) != century || running.LeaseEnd.Sub(running.CreatedAt) != century {
		t.Errorf("the times and hits are wrong in %+v or %+v", full, running)
	}
	for q, want := range map[store.Query]int{{Tag: "red"}: 1, {Claimed: true}: 1, {State: messages.StateHalted}: 2} {
		if got := len(scan(t, s, q)); got != want {
			t.Errorf("%+v finds %d records, want %d", q, got, want)
		}
	}
	if largest, err := s.Largest(ctx, name, 1); err != nil || len(largest) != 1 || len(largest[0].Key) != 80 {
		t.Errorf("the largest entry is %.40v, %v", largest, err)
	}
	result, _, err := s.Receipt(ctx, store.Step{Name: name, Key: []byte("resumable"), Token: "t", Label: "pay"})
	must(t, err)
	copies, err := s.Survey(ctx, name, [][]byte{[]byte("resumable")})
	if must(t, err); string(result) != "paid" || string(copies[0].Note) != "note" {
		t.Errorf("the receipt is %q, and the note %q", result, copies[0].Note)
	}
	log, err := s.db.Log(ctx, 1)
	if want := (store.Change{Kind: store.ChangedTag, Name: name, Tag: "blue", Origin: "origin"}); err != nil || !reflect.DeepEqual(log[len(log)-1].Change, want) {
		t.Errorf("the log is %+v, %v", log, err)
	}
	_, err = s.Write(ctx, store.Write{Content: request("running"), IfToken: "t"})
	must(t, err)
}

func TestNewerFormatIsRefusedAlsoByARunningStore(t *testing.T) {
	t.Parallel()
	url, admin := restore(t)
	s, ctx := open(t, url, Options{}), t.Context()
	must(t, admin.ZPopMin(ctx, s.db.keys.index).Err())
	must(t, admin.ZAdd(ctx, s.db.keys.index, goredis.Z{Member: "\x00format 2 and whatever follows"}).Err())
	before := admin.DBSize(ctx).Val()

	const complaint = "format 2, from a newer keyactor"
	for _, mustExist := range []bool{false, true} {
		_ = wantRefusal(t, url, Options{MustExist: mustExist}, complaint)
	}
	_, claimErr := s.Claim(ctx, store.Claim{Content: request("new")})
	_, getErr := s.Get(ctx, name, []byte("completed"))
	if all := fmt.Sprint(errors.Join(claimErr, getErr)); strings.Count(all, complaint) != 2 || admin.DBSize(ctx).Val() != before {
		t.Errorf("the calls returned %s, or wrote", all)
	}
}

func TestRecordHoldsEveryColumn(t *testing.T) {
	var row sqlstore.Row
	for i, n := range row.Numbers() {
		*n = int64(i + 1)
	}
	for i, blob := range row.Blobs() {
		*blob = []byte(sqlstore.BlobColumns[i])
	}
	row.Name, row.Slot, row.Key, row.Args, row.Value = name, []byte("k"), []byte("k"), []byte("args"), []byte("value")
	var got stored
	must(t, got.decode(address{name, row.Slot}, string(encode(&row, 7)), true, 7))
	if !reflect.DeepEqual(got.Row, row) {
		t.Errorf("the row came back as %+v, want %+v", got.Row, row)
	}
}

func TestReceiptsGoWithTheirRequest(t *testing.T) {
	t.Parallel()
	url, _ := restore(t)
	s := open(t, url, Options{})
	_, err := s.Write(t.Context(), store.Write{Content: store.Content{Name: name, Key: []byte("resumable")}, IfToken: "t"})
	must(t, err)
	if _, committed, err := s.CloseStep(t.Context(), store.Step{Name: name, Key: []byte("resumable"), Token: "t", Label: "pay"}); committed || err != nil {
		t.Errorf("the step is committed: %v, %v", committed, err)
	}
}

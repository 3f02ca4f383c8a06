package remote

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.opentelemetry.io/otel/trace"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/remote"
	"github.com/keyactor/keyactor/messages"
)

func TestACacheTakesTheSameMessages(t *testing.T) {
	tagged := cacheOptions{PerEntry: func(key, _ string) api.EntryOptions { return api.EntryOptions{Tags: []string{key[:1]}} }}
	_, client, served, pid := servedCache(t, echo, tagged)
	equal(t, "Get", *ask[messages.Value](client, pid, &messages.Get{Key: "a\xff"}), messages.Value{Key: "a\xff", Value: "of a\xff"})
	equal(t, "Compute", ask[messages.Value](client, pid, &messages.Compute{Key: "b", Func: returning("computed", nil)}).Value, "computed")
	equal(t, "Compute of a cached key", ask[messages.Value](client, pid, &messages.Compute{Key: "b", Func: returning("again", nil)}).Value, "computed")

	client.system.Root.Send(pid, &messages.Put{Key: "c", Value: []byte("put"), MaxAge: time.Hour})
	equal(t, "a Get behind a Put", ask[messages.Value](client, pid, &messages.Get{Key: "c"}).Value, "put")
	equal(t, "its MaxAge", must(served.GetEntry(t.Context(), "c")).MaxAge, time.Hour)

	equal(t, "Invalidate", *ask[messages.Invalidated](client, pid, &messages.Invalidate{Key: "c"}), messages.Invalidated{Key: "c", Count: 1})
	equal(t, "InvalidateTag", *ask[messages.Invalidated](client, pid, &messages.InvalidateTag{Tag: "b"}), messages.Invalidated{Tag: "b", Count: 1})
	equal(t, "Clear", ask[messages.Invalidated](client, pid, &messages.Clear{}).Count, 1)

	isErr(t, ask[messages.Value](client, pid, &messages.Get{Key: 7}).Err, api.ErrInvalid)
	isErr(t, ask[messages.Value](client, pid, &messages.Compute{Key: "d"}).Err, api.ErrInvalid)
	for _, unknown := range []any{"text", (*messages.Get)(nil), &messages.Lookup{ID: "id"}, &messages.Ask{Key: "k"}, &messages.Page{Filter: "k"}} {
		isErr(t, ask[messages.Rejected](client, pid, unknown).Err, api.ErrInvalid)
	}
	equal(t, "Touch", ask[actor.Touched](client, pid, &actor.Touch{}).Who, pid)
}

func TestAPaginatorAndActorsTakeTheSameMessages(t *testing.T) {
	server, client := newNode(t), newNode(t)
	must(api.NewPaginator(server.rt, "words", func(_ context.Context, text string) ([]string, error) { return strings.Fields(text), nil },
		func(word string) api.SortKey { return api.SortBy(word) }, api.PaginatorOptions{StandaloneCursors: true, MaxAge: time.Hour}))
	must(api.NewActors(server.rt, "notes", func(_ context.Context, turn *api.Turn[string, string], note string) (string, error) {
		if note == "" {
			return "", fmt.Errorf("no note: %w", sql.ErrNoRows)
		}
		turn.State += note
		return turn.State, nil
	}, api.ActorOptions[string, string]{}))
	isErr(t, remote.Serve(server.rt, "words", "notes"), nil)

	words := must(remote.Paginator[string](client.rt, server.address, "words", remote.Options[string]{}))
	request := &messages.Page{Filter: "c a b", Limit: 2, ItemCursors: true}
	first := ask[messages.Paged](client, words, request)
	equal(t, "first page", fmt.Sprint(first.Items, first.Total, first.HasNext, len(first.Cursors.([]string)), first.Request == request), "[a b] 3 true 2 true")
	next := ask[messages.Paged](client, words, &messages.Page{After: first.EndCursor, ByCursor: true})
	equal(t, "next page", fmt.Sprintln(next.Filter, next.Items, next.HasPrev, next.Cursors), "c a b [c] true <nil>\n")
	isErr(t, ask[messages.Paged](client, words, &messages.Page{Filter: "c a b", After: "damaged"}).Err, api.ErrInvalidCursor)
	isErr(t, ask[messages.Value](client, words, &messages.Put{Key: "set", Value: []string{}}).Err, nil)
	equal(t, "an empty page", reflect.DeepEqual(ask[messages.Paged](client, words, &messages.Page{Filter: "set"}).Items, []string{}), true)

	notes := must(remote.Actors[string, string](client.rt, server.address, "notes", remote.Options[string]{}))
	for range 2 {
		equal(t, "AskOnce", ask[messages.Value](client, notes, &messages.Ask{Key: "k", Message: "a", ID: "1"}).Value, "a")
	}
	for _, note := range "bcd" {
		client.system.Root.Send(notes, &messages.Ask{Key: "k", Message: string(note)})
	}
	equal(t, "in order", ask[messages.Value](client, notes, &messages.Ask{Key: "k", Message: "e"}).Value, "abcde")
	isErr(t, ask[messages.Value](client, notes, &messages.Ask{Key: "k", Message: ""}).Err, sql.ErrNoRows)
}

func TestErrorsKeepTheirIdentity(t *testing.T) {
	_, client, _, pid := servedCache(t, func(_ context.Context, key string) (string, error) {
		switch key {
		case "absent":
			return "", fmt.Errorf("no such row: %w", api.ErrNotFound)
		case "panic":
			panic("kaboom")
		}
		return "", errors.Join(fmt.Errorf("wrapped: %w", errBoom), context.DeadlineExceeded)
	}, cacheOptions{})
	get := func(key string) error { return ask[messages.Value](client, pid, &messages.Get{Key: key}).Err }
	isErr(t, get("absent"), api.ErrNotFound)
	equal(t, "text", get("absent").Error(), "no such row: keyactor: not found")
	isErr(t, get("joined"), errBoom)
	isErr(t, get("joined"), context.DeadlineExceeded)
	for _, other := range []error{api.ErrNotFound, api.ErrCrashed, sql.ErrNoRows, remote.ErrUnreachable, (*net.OpError)(nil)} {
		equal(t, fmt.Sprintf("it matches %v", other), errors.Is(get("joined"), other), false)
	}
	crash, _ := errors.AsType[*api.CrashError](get("panic"))
	equal(t, "the panic", crash.Value, "kaboom")
}

func TestOnlyServedNamesCanBeReached(t *testing.T) {
	server, client, _, _ := servedCache(t, echo, cacheOptions{})
	fleet := must(remote.NewFleet(server.rt, remote.FleetOptions{}))
	private := must(api.NewCache(server.rt, "private", echo, cacheOptions{}))
	shared := must(api.NewCache(server.rt, "shared", echo, cacheOptions{Peers: fleet}))
	isErr(t, remote.Serve(server.rt, "private", "absent"), api.ErrInvalid)
	for _, name := range []string{"private", "shared", "absent"} {
		pid := must(remote.Cache[string](client.rt, server.address, name, remote.Options[string]{}))
		err := ask[messages.Value](client, pid, &messages.Get{Key: "k"}).Err
		isErr(t, err, api.ErrInvalid)
		equal(t, "text", err.Error(), "keyactor: invalid argument: the other process does not serve this name")
	}
	equal(t, "loads", private.Stats().Loads+shared.Stats().Loads, 0)
}

func TestAnotherTypeIsRefusedOrReadRight(t *testing.T) {
	type before struct{ Timeout int64 }
	type grown struct {
		Timeout int64
		Added   string
	}
	type changed struct{ Timeout time.Duration }
	server, client := newNode(t), newNode(t)
	must(api.NewCache(server.rt, "cache", func(context.Context, string) (before, error) { return before{30}, nil }, api.CacheOptions[string, before]{}))
	isErr(t, remote.Serve(server.rt, "cache"), nil)
	get := func(pid *actor.PID, err error) *messages.Value {
		return ask[messages.Value](client, must(pid, err), &messages.Get{Key: "k"})
	}
	equal(t, "with a new field", get(remote.Cache[string](client.rt, server.address, "cache", remote.Options[grown]{})).Value, any(grown{Timeout: 30}))
	isErr(t, get(remote.Cache[string](client.rt, server.address, "cache", remote.Options[changed]{})).Err, api.ErrInvalid)
	isErr(t, get(remote.Cache[string](client.rt, server.address, "cache", remote.Options[before]{Codec: api.JSONCodec[before]()})).Err, api.ErrInvalid)
	isErr(t, get(remote.Memo[[]byte](client.rt, server.address, "cache", remote.Options[before]{})).Err, api.ErrInvalid)
}

func TestLargeValuesArriveWhole(t *testing.T) {
	noise := make([]byte, 16<<20)
	must(rand.NewChaCha8([32]byte{}).Read(noise))
	valueOf := func(key string) string {
		var from, size int
		must(fmt.Sscan(key, &from, &size))
		return string(noise[from : from+size])
	}
	_, client, served, pid := servedCache(t, func(_ context.Context, key string) (string, error) { return valueOf(key), nil }, cacheOptions{})
	keys := []string{fmt.Sprint(0, len(noise))}
	for i := range 200 {
		keys = append(keys, fmt.Sprint(i, 100<<10))
	}
	var gets, puts []*actor.Future
	for _, key := range keys {
		gets = append(gets, client.system.Root.RequestFuture(pid, &messages.Get{Key: key}, 2*patience))
		puts = append(puts, client.system.Root.RequestFuture(pid, &messages.Put{Key: "put " + key, Value: valueOf(key)}, 2*patience))
	}
	for i, key := range keys {
		isErr(t, reply[messages.Value](t, puts[i]).Err, nil)
		put, _ := served.Peek("put " + key)
		equal(t, key+" is whole", reply[messages.Value](t, gets[i]).Value == valueOf(key) && put == valueOf(key), true)
	}
}

// inflating turns each value into more than a message may hold.
type inflating struct{}

func (inflating) Marshal(value string) ([]byte, error) {
	if value == "of huge" {
		return make([]byte, 81<<20), nil
	}
	if value == "of panic" {
		panic("in the codec")
	}
	return []byte(value), nil
}
func (inflating) Unmarshal(data []byte) (string, error) { return string(data), nil }

func TestAValueThatCannotTravelFailsAlone(t *testing.T) {
	_, client, _, pid := servedCache(t, echo, cacheOptions{Codec: inflating{}})
	isErr(t, ask[messages.Value](client, pid, &messages.Get{Key: "huge"}).Err, api.ErrInvalid)
	isErr(t, ask[messages.Value](client, pid, &messages.Put{Key: "k", Value: "of huge"}).Err, api.ErrInvalid)
	isErr(t, ask[messages.Value](client, pid, &messages.Get{Key: "panic"}).Err, api.ErrCrashed)
	equal(t, "the next value", ask[messages.Value](client, pid, &messages.Get{Key: "k"}).Value, "of k")
}

func TestHeadersAndTheDeadlineCrossOver(t *testing.T) {
	const traceID = "0af7651916cd43dd8448eb211c80319c"
	var left atomic.Int64
	var traced atomic.Value
	server, client, _, pid := servedCache(t, func(ctx context.Context, _ string) (string, error) {
		deadline, _ := ctx.Deadline()
		left.Store(int64(time.Until(deadline)))
		traced.Store(trace.SpanContextFromContext(ctx).TraceID().String())
		return api.Headers(ctx)["order"], nil
	}, cacheOptions{})
	ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
	defer cancel()
	header, got := api.Headers(ctx), make(chan string, 1)
	header["order"], header["traceparent"] = "17", "00-"+traceID+"-b7ad6b7169203331-01"
	self := client.system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
		if value, ok := ctx.Message().(*messages.Value); ok {
			got <- fmt.Sprintln(value.Value, ctx.MessageHeader().Get("order"), ctx.MessageHeader().Get(messages.HeaderName), ctx.Sender() == pid)
		}
	}))
	client.system.Root.Send(pid, &actor.MessageEnvelope{Header: header, Message: &messages.Get{Key: "k"}, Sender: self})
	equal(t, "reply", <-got, "17 17 cache true\n")
	equal(t, "trace", traced.Load(), any(traceID))
	equal(t, "the loader has about an hour", time.Duration(left.Load()).Round(time.Hour), time.Hour)

	// The server knows itself only by its number.
	_, port, _ := net.SplitHostPort(server.address)
	byName := must(remote.Cache[string](client.rt, "localhost:"+port, "cache", remote.Options[string]{}))
	equal(t, "by another name", ask[messages.Value](client, byName, &messages.Get{Key: "k"}).Value, "17")
	itself := must(remote.Cache[string](server.rt, server.address, "cache", remote.Options[string]{}))
	equal(t, "from itself", ask[messages.Value](server, itself, &messages.Get{Key: "k"}).Value, "17")
}

func blocking(ctx context.Context, key string) (string, error) {
	if key == "slow" {
		<-ctx.Done()
	}
	return "of " + key, ctx.Err()
}

func TestEveryRequestIsAnswered(t *testing.T) {
	waiting := func(t *testing.T) (server, client *node, served *cache, pid *actor.PID, future *actor.Future) {
		server, client, served, pid = servedCache(t, blocking, cacheOptions{})
		future = client.system.Root.RequestFuture(pid, &messages.Get{Key: "slow"}, patience)
		eventually(t, "the request arrived", func() bool { return served.Stats().Waiters == 1 })
		return server, client, served, pid, future
	}
	t.Run("when the connection breaks", func(t *testing.T) {
		server, _, _, _, future := waiting(t)
		server.unplug()
		isErr(t, reply[messages.Value](t, future).Err, remote.ErrUnreachable)
	})
	t.Run("when the server closes", func(t *testing.T) {
		server, client, _, pid, future := waiting(t)
		server.abort()
		isErr(t, reply[messages.Value](t, future).Err, api.ErrClosed)
		isErr(t, ask[messages.Value](client, pid, &messages.Get{Key: "k"}).Err, remote.ErrUnreachable)

		again := must(api.Start(api.Config{System: server.system}))
		defer again.Close(t.Context())
		must(api.NewCache(again, "cache", echo, cacheOptions{}))
		isErr(t, remote.Serve(again, "cache"), nil)
		equal(t, "from the next runtime", ask[messages.Value](client, pid, &messages.Get{Key: "k"}).Value, "of k")
	})
	t.Run("when the client closes", func(t *testing.T) {
		_, client, served, pid, future := waiting(t)
		client.abort()
		isErr(t, reply[messages.Value](t, future).Err, api.ErrClosed)
		isErr(t, ask[messages.Value](client, pid, &messages.Get{Key: "k"}).Err, api.ErrClosed)
		eventually(t, "its place was freed", func() bool { return served.Stats().Waiters == 0 })
	})
	t.Run("when the other process has no keyactor", func(t *testing.T) {
		bare, client := newNode(t), newNode(t)
		pid := must(remote.Cache[string](client.rt, bare.address, "cache", remote.Options[string]{}))
		isErr(t, ask[messages.Value](client, pid, &messages.Get{Key: "k"}).Err, remote.ErrUnreachable)
	})
	t.Run("and a future that times out leaves", func(t *testing.T) {
		_, client, served, pid, _ := waiting(t)
		isErr(t, client.system.Root.RequestFuture(pid, &messages.Get{Key: "slow"}, 100*time.Millisecond).Wait(), actor.ErrTimeout)
		eventually(t, "it came and went", func() bool { return served.Stats().Misses == 2 && served.Stats().Waiters == 1 })
	})
}

func TestBadArgumentsAreRefused(t *testing.T) {
	n := newNode(t)
	private := must(api.Start(api.Config{}))
	defer private.Close(t.Context())
	must(api.NewCache(n.rt, "channels", nil, api.CacheOptions[string, chan int]{}))
	none := remote.Options[string]{}
	for name, err := range map[string]error{
		"no remoting":          remote.Serve(private, "cache"),
		"no runtime":           remote.Serve(nil, "cache"),
		"no names":             remote.Serve(n.rt),
		"values without codec": remote.Serve(n.rt, "channels"),
		"no port":              errOf(remote.Cache[string](n.rt, "127.0.0.1", "cache", none)),
		"no name":              errOf(remote.Tracker(n.rt, n.address, "", none)),
		"a paginator's codec":  errOf(remote.Paginator[string](n.rt, n.address, "p", remote.Options[string]{Codec: inflating{}})),
		"no handler":           errOf(remote.WatchHalts(n.rt, n.address, "tracker", nil)),
		"a member's port":      errOf(remote.NewFleet(n.rt, remote.FleetOptions{Members: []string{"127.0.0.1"}})),
		"a nil fleet":          errOf(api.NewCache(n.rt, "a", echo, cacheOptions{Peers: (*remote.Fleet)(nil)})),
		"another's fleet":      errOf(api.NewCache(private, "b", echo, cacheOptions{Peers: must(remote.NewFleet(n.rt, remote.FleetOptions{}))})),
	} {
		if !errors.Is(err, api.ErrInvalid) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

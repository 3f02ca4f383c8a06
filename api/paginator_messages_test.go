package api_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

func TestPaginatorMessages(t *testing.T) {
	bubble(t, "each operation", func(t *testing.T) {
		system := hostSystem(t)
		p := must(api.NewPaginator(startWith(t, api.Config{System: system}), "numbers", upTo(5), byValue, api.PaginatorOptions{MaxRows: 5}))
		middle := must(p.Page(t.Context(), "a", api.PageRequest{Limit: 1, Number: 3}))
		equal(t, "cleared", ask[messages.Invalidated](system, p.PID(), &messages.Clear{}).Count, 1)
		for _, request := range []api.PageRequest{{}, {After: middle.EndCursor}, {Before: middle.StartCursor}, {Last: true}, {Number: 2}} {
			request.Limit = 2
			message := &messages.Page{Filter: "a", Limit: 2, After: request.After, Before: request.Before, Last: request.Last, Number: request.Number}
			r := ask[messages.Paged](system, p.PID(), message)
			isErr(t, r.Err, nil)
			got := api.Page[int]{Items: r.Items.([]int), StartCursor: r.StartCursor, EndCursor: r.EndCursor, HasNext: r.HasNext, HasPrev: r.HasPrev, Total: r.Total}
			equal(t, "page", fmt.Sprint(got), fmt.Sprint(must(p.Page(t.Context(), "a", request))))
			equal(t, "what it answers", [2]any{r.Filter, r.Request}, [2]any{"a", message})
		}
		equal(t, "by key", *ask[messages.Invalidated](system, p.PID(), &messages.Invalidate{Key: "a"}), messages.Invalidated{Key: "a", Count: 1})

		isErr(t, ask[messages.Paged](system, p.PID(), &messages.Page{Filter: 7}).Err, api.ErrInvalid)
		isErr(t, ask[messages.Paged](system, p.PID(), &messages.Page{Filter: "b", After: middle.EndCursor}).Err, api.ErrInvalidCursor)
		isErr(t, ask[messages.Value](system, p.PID(), &messages.Put{Key: "a", Value: 1}).Err, api.ErrInvalid)
		isErr(t, ask[messages.Value](system, p.PID(), &messages.Put{Key: "a", Value: countdown(6)}).Err, api.ErrOverloaded)
		isErr(t, ask[messages.Invalidated](system, p.PID(), &messages.Invalidate{Key: 7}).Err, api.ErrInvalid)
		isErr(t, ask[messages.Rejected](system, p.PID(), &messages.Get{Key: "a"}).Err, api.ErrInvalid)
		isErr(t, ask[messages.Rejected](system, p.PID(), (*messages.Page)(nil)).Err, api.ErrInvalid)
	})
	bubble(t, "a sender is not blocked, and its pages follow its writes", func(t *testing.T) {
		system := hostSystem(t)
		pid := must(api.NewPaginator(startWith(t, api.Config{System: system}), "numbers", make(gated).rows, byValue, api.PaginatorOptions{})).PID()
		sender, mail := inbox(system)
		system.Root.RequestWithCustomSender(pid, &messages.Page{Filter: "slow"}, sender)
		for i := range 100 {
			system.Root.Send(pid, &messages.Put{Key: "k", Value: countdown(i)})
			system.Root.RequestWithCustomSender(pid, &messages.Page{Filter: "k"}, sender)
		}
		for i := range 100 {
			equal(t, "total", (<-mail).(*messages.Paged).Total, i)
		}
	})
}

func TestPaginatorEvents(t *testing.T) {
	bubble(t, "a miss, a hit and a sweep", func(t *testing.T) {
		rt := start(t)
		p := must(api.NewPaginator(rt, "numbers", func(context.Context, string) ([]int, error) {
			time.Sleep(time.Second)
			return countdown(30), nil
		}, byValue, api.PaginatorOptions{PoolSize: 3}))
		taken := record(rt)
		must(p.Page(t.Context(), "a", api.PageRequest{}))
		must(p.Page(t.Context(), "a", api.PageRequest{}))
		pass(4 * time.Second)

		events := taken()
		equal(t, "events", len(events), 4)
		hash := events[0].(*messages.PageStored).FilterHash
		equal(t, "stored", *events[0].(*messages.PageStored), messages.PageStored{Paginator: "numbers", FilterHash: hash, Duration: time.Second, Rows: 30})
		equal(t, "miss", *events[1].(*messages.PageMiss), messages.PageMiss{Paginator: "numbers", FilterHash: hash, Duration: time.Second, Rows: 30})
		equal(t, "hit", *events[2].(*messages.PageHit), messages.PageHit{Paginator: "numbers", FilterHash: hash, Rows: 30})
		equal(t, "sweep", *events[3].(*messages.Swept), messages.Swept{Paginator: "numbers", Tables: 3, Expired: 1})

		isErr(t, p.Set(t.Context(), "b", nil), nil)
		equal(t, "two filters share a hash", taken()[0].(*messages.PageStored).FilterHash == hash, false)
	})
	bubble(t, "a failed query names its filter", func(t *testing.T) {
		rt := start(t)
		p := must(api.NewPaginator(rt, "numbers", func(context.Context, string) ([]int, error) { return nil, errBoom }, byValue, api.PaginatorOptions{}))
		taken := record(rt, messages.KindLoadFailed)
		isErr(t, errOf(p.Page(t.Context(), "a", api.PageRequest{})), errBoom)
		equal(t, "event", *taken()[0].(*messages.LoadFailed), messages.LoadFailed{Cache: "numbers", Key: "a", Err: errBoom})
	})
}

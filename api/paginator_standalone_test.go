package api_test

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

var pageSecrets = map[string][]byte{"plain": nil, "sealed": []byte("sixteen or more bytes")}

// perTenant gives tenant "1" the rows 11 to 15, and so on.
func perTenant(_ context.Context, tenant string) ([]int, error) {
	base := 10 * must(strconv.Atoi(tenant))
	return []int{base + 5, base + 4, base + 3, base + 2, base + 1}, nil
}

func firstCursor(t *testing.T, p *numberPages, filter string) api.PageRequest {
	return api.PageRequest{After: must(p.Page(t.Context(), filter, api.PageRequest{})).EndCursor}
}

func TestPageByCursor(t *testing.T) {
	for name, secret := range pageSecrets {
		options := api.PaginatorOptions{DefaultLimit: 2, Secret: secret, StandaloneCursors: true, MaxResults: 2}
		bubble(t, name+": gives the page that its filter would, and runs no query", func(t *testing.T) {
			p := paginate(t, perTenant, options)
			for _, tenant := range []string{"1", "2"} {
				request := firstCursor(t, p, tenant)
				for _, turnBack := range []bool{false, false, true, true, true, true, false} {
					page := must(p.PageByCursor(t.Context(), request))
					equal(t, "page", fmt.Sprint(page), fmt.Sprint(must(p.Page(t.Context(), tenant, request))))
					equal(t, "filter", must(p.FilterOf(page.EndCursor)), tenant)
					if request = (api.PageRequest{After: page.EndCursor}); turnBack {
						request = api.PageRequest{Before: page.StartCursor, ItemCursors: true}
					}
				}
			}
			equal(t, "queries, hits", [2]int64{p.Stats().Loads, p.Stats().Hits}, [2]int64{2, 28})
		})
		for cause, remove := range map[string]func(*testing.T, *numberPages){
			"expired":     func(*testing.T, *numberPages) { pass(500 * time.Millisecond) },
			"invalidated": func(t *testing.T, p *numberPages) { must(p.Invalidate(t.Context(), "1")) },
			"cleared":     func(t *testing.T, p *numberPages) { must(p.Clear(t.Context())) },
			"evicted":     func(t *testing.T, p *numberPages) { firstCursor(t, p, "2"); firstCursor(t, p, "3"); pass(0) },
		} {
			bubble(t, name+": fails while its result is "+cause, func(t *testing.T) {
				p := paginate(t, perTenant, options)
				next := firstCursor(t, p, "1")
				remove(t, p)
				queries := p.Stats().Loads
				isErr(t, errOf(p.PageByCursor(t.Context(), next)), api.ErrNotCached)
				isErr(t, errOf(p.FilterOf(next.After)), api.ErrNotCached)
				equal(t, "queries", p.Stats().Loads, queries)

				wantPage(t, p, "1", next, "< [13 14] > of 5")
				isErr(t, p.Set(t.Context(), "1", []int{11, 19}), nil)
				equal(t, "from the latest result", fmt.Sprint(must(p.PageByCursor(t.Context(), next)).Items), "[19]")
			})
		}
		bubble(t, name+": another replica takes it with its filter, and alone only with a Secret", func(t *testing.T) {
			next, other := firstCursor(t, paginate(t, perTenant, options), "1"), paginate(t, perTenant, options)
			isErr(t, errOf(other.PageByCursor(t.Context(), next)), api.ErrNotCached)
			wantPage(t, other, "1", next, "< [13 14] > of 5")
			wantPage(t, paginate(t, perTenant, api.PaginatorOptions{Secret: secret}), "1", next, "< [13 14 15] of 5")
			equal(t, "it is found alone", errOf(other.PageByCursor(t.Context(), next)) == nil, secret != nil)
		})
		bubble(t, name+": leads to no other filter", func(t *testing.T) {
			p := paginate(t, perTenant, options)
			own, foreign := firstCursor(t, p, "1"), firstCursor(t, p, "2")
			isErr(t, errOf(p.Page(t.Context(), "2", own)), api.ErrInvalidCursor)
			text := base64.RawURLEncoding
			mixed := text.EncodeToString(append(must(text.DecodeString(foreign.After))[:17], must(text.DecodeString(own.After))[17:]...))
			isErr(t, errOf(p.PageByCursor(t.Context(), api.PageRequest{After: mixed})), api.ErrInvalidCursor)
			isErr(t, errOf(p.FilterOf(mixed)), api.ErrInvalidCursor)
		})
	}
	bubble(t, "a request that cannot work says why", func(t *testing.T) {
		rt := start(t)
		p := must(api.NewPaginator(rt, "numbers", perTenant, byValue, api.PaginatorOptions{StandaloneCursors: true}))
		plain := paginate(t, perTenant, api.PaginatorOptions{})
		next := firstCursor(t, p, "1")
		for _, c := range []struct {
			err, want error
			text      string
		}{
			{errOf(plain.PageByCursor(t.Context(), next)), api.ErrInvalid, "needs StandaloneCursors"},
			{errOf(plain.FilterOf(next.After)), api.ErrInvalid, "needs StandaloneCursors"},
			{errOf(p.PageByCursor(t.Context(), firstCursor(t, plain, "1"))), api.ErrInvalidCursor, "made without StandaloneCursors"},
			{errOf(p.PageByCursor(t.Context(), api.PageRequest{Last: true})), api.ErrInvalid, "no cursor"},
			{errOf(p.PageByCursor(t.Context(), api.PageRequest{After: next.After, Number: 2})), api.ErrInvalid, "only one of"},
			{errOf(p.PageByCursor(t.Context(), api.PageRequest{After: "?"})), api.ErrInvalidCursor, "base 64"},
		} {
			isErr(t, c.err, c.want)
			equal(t, c.err.Error(), strings.Contains(c.err.Error(), c.text), true)
		}
		isErr(t, rt.Close(t.Context()), nil)
		isErr(t, errOf(p.PageByCursor(t.Context(), next)), api.ErrClosed)
		isErr(t, errOf(p.FilterOf(next.After)), api.ErrClosed)
	})
	bubble(t, "a filter with a CacheKey is never rebuilt in part", func(t *testing.T) {
		p := must(api.NewPaginator(start(t), "numbers", func(context.Context, keyedSearch) ([]int, error) { return countdown(3), nil },
			byValue, api.PaginatorOptions{StandaloneCursors: true, DefaultLimit: 2}))
		next := must(p.Page(t.Context(), keyedSearch{"1", "trace"}, api.PageRequest{})).EndCursor
		equal(t, "items", fmt.Sprint(must(p.PageByCursor(t.Context(), api.PageRequest{After: next})).Items), "[3]")
		isErr(t, errOf(p.FilterOf(next)), api.ErrInvalid)
	})
}

type keyedSearch struct{ Tenant, Trace string }

func (s keyedSearch) CacheKey() any { return s.Tenant }

func TestItemCursors(t *testing.T) {
	for name, secret := range pageSecrets {
		bubble(t, name+": each leads on from its item, also among equal keys", func(t *testing.T) {
			p := must(api.NewPaginator(start(t), "numbers", upTo(600), func(n int) api.SortKey { return api.SortBy(n / 7) },
				api.PaginatorOptions{Secret: secret}))
			all := must(p.Page(t.Context(), "", api.PageRequest{Limit: 600})).Items
			page := must(p.Page(t.Context(), "", api.PageRequest{Limit: 150, Number: 2, ItemCursors: true}))
			equal(t, "cursors", len(page.Cursors), 150)
			equal(t, "the ends", [2]string{page.Cursors[0], page.Cursors[149]}, [2]string{page.StartCursor, page.EndCursor})
			for i, cursor := range page.Cursors {
				equal(t, "after", must(p.Page(t.Context(), "", api.PageRequest{Limit: 1, After: cursor})).Items[0], all[150+i+1])
				equal(t, "before", must(p.Page(t.Context(), "", api.PageRequest{Limit: 1, Before: cursor})).Items[0], all[150+i-1])
			}
			beyond := must(p.Page(t.Context(), "", api.PageRequest{Number: 99, ItemCursors: true}))
			equal(t, "an empty page has an empty list", beyond.Cursors != nil && len(beyond.Cursors) == 0, true)
		})
	}
	bubble(t, "unless they are asked for, a page has none, in JSON either", func(t *testing.T) {
		page := must(paginate(t, upTo(1), api.PaginatorOptions{}).Page(t.Context(), "", api.PageRequest{}))
		equal(t, "none", page.Cursors == nil && !strings.Contains(string(must(json.Marshal(page))), "Cursors"), true)
	})
}

func TestPageByCursorAsAMessage(t *testing.T) {
	options := api.PaginatorOptions{DefaultLimit: 2, StandaloneCursors: true, MaxWaiters: 2}
	bubble(t, "it names its filter, and has item cursors on request", func(t *testing.T) {
		system := hostSystem(t)
		p := must(api.NewPaginator(startWith(t, api.Config{System: system}), "numbers", perTenant, byValue, options))
		first := ask[messages.Paged](system, p.PID(), &messages.Page{Filter: "1", ItemCursors: true})
		message := &messages.Page{ByCursor: true, After: first.Cursors.([]string)[0]}
		r := ask[messages.Paged](system, p.PID(), message)
		equal(t, "reply", fmt.Sprintln(r.Filter, r.Items, r.Cursors, r.Request == message, r.Err), "1 [12 13] <nil> true <nil>\n")

		isErr(t, ask[messages.Paged](system, p.PID(), &messages.Page{ByCursor: true, Filter: "2", After: r.EndCursor}).Err, api.ErrInvalid)
		isErr(t, ask[messages.Paged](system, p.PID(), &messages.Page{ByCursor: true}).Err, api.ErrInvalid)
		pass(time.Second)
		isErr(t, ask[messages.Paged](system, p.PID(), message).Err, messages.ErrNotCached)
	})
	bubble(t, "it sees the writes sent before it and none sent after, within MaxWaiters", func(t *testing.T) {
		system, sorting := hostSystem(t), make(chan struct{})
		p := must(api.NewPaginator(startWith(t, api.Config{System: system}), "numbers", perTenant, func(n int) api.SortKey {
			if n == 99 {
				<-sorting
			}
			return byValue(n)
		}, options))
		next := &messages.Page{ByCursor: true, After: firstCursor(t, p, "1").After}
		var replies []*actor.Future
		for _, message := range []any{&messages.Put{Key: "1", Value: []int{99}}, next, &messages.Invalidate{Key: "1"}, next, next} {
			replies = append(replies, system.Root.RequestFuture(p.PID(), message, time.Minute))
		}
		paged := func(i int) *messages.Paged { return must(replies[i].Result()).(*messages.Paged) }
		isErr(t, paged(4).Err, api.ErrOverloaded)
		close(sorting)
		equal(t, "after the Put", fmt.Sprint(paged(1).Items), "[99]")
		isErr(t, paged(3).Err, api.ErrNotCached)
	})
}

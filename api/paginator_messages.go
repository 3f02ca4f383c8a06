package api

import (
	"cmp"
	"slices"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/api/internal/convert"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/messages"
)

func (p *Paginator[F, T]) route(message any, sender registry.Sender) bool {
	switch message := message.(type) {
	case *messages.Page:
		if message.ByCursor {
			p.onPageByCursor(message, sender)
		} else {
			p.onPage(message, sender)
		}
	case *messages.Put:
		p.onPut(*message, sender)
	case *messages.Invalidate:
		p.onInvalidate(message.Key, sender)
	case *messages.Clear:
		return p.cache.routeWhole(message, sender)
	default:
		return false
	}
	return true
}

func requestIn(message *messages.Page) PageRequest {
	return PageRequest{
		Limit: message.Limit, After: message.After, Before: message.Before, Last: message.Last, Number: message.Number,
		ItemCursors: message.ItemCursors,
	}
}

func pagedReply[T any](message *messages.Page, filter any, page Page[T], err error) *messages.Paged {
	reply := &messages.Paged{
		Filter: filter, Request: message, Items: boxed(page.Items, err), Total: page.Total, Err: err,
		StartCursor: page.StartCursor, EndCursor: page.EndCursor, HasNext: page.HasNext, HasPrev: page.HasPrev,
	}
	if page.Cursors != nil {
		reply.Cursors = page.Cursors
	}
	return reply
}

func (p *Paginator[F, T]) onPage(message *messages.Page, sender registry.Sender) {
	given := message.Filter
	paged := func(page Page[T], err error) *messages.Paged { return pagedReply(message, given, page, err) }
	filter, key, err := typedKey(p.keys, "Filter", given)
	if err != nil {
		sender.Reply(paged(Page[T]{}, err))
		return
	}
	w, err := p.windowOf([]byte(key), requestIn(message))
	if err != nil {
		sender.Reply(paged(Page[T]{}, err))
		return
	}
	if p.core.Core.InOrder() {
		if l := p.core.Fresh(key); l != nil {
			sender.ReplyNow(paged(p.serveHit([]byte(key), w, *l)))
			return
		}
	}
	sender.OnTimeout(p.core.TellGet(sender.Context(), key, onTermsOf(sender, cache.Source{Load: p.loader(filter)}), func(l *listing[T], err error) bool {
		return sender.Reply(paged(p.serveMiss([]byte(key), w, l, err)))
	}))
}

func (p *Paginator[F, T]) onPageByCursor(message *messages.Page, sender registry.Sender) {
	request := requestIn(message)
	handle, err := p.handleIn(request)
	if err = cmp.Or(require(message.Filter == nil, "a Page with ByCursor must have no Filter"), err); err == nil {
		err = p.directory.writes.after(handle, cmp.Or(p.options.MaxWaiters, defaultMaxWaiters), func() {
			var filter any
			key, page, err := p.pageAt(sender.Context(), handle, request)
			if err == nil {
				filter = boxed(p.keys.Decode(slices.Clone(key)))
			}
			sender.Reply(pagedReply(message, filter, page, err))
		})
	}
	if err != nil {
		sender.Reply(pagedReply(message, nil, Page[T]{}, err))
	}
}

func (p *Paginator[F, T]) onPut(put messages.Put, sender registry.Sender) {
	_, key, keyErr := typedKey(p.keys, "Key", put.Key)
	rows, rowsErr := convert.Field[[]T]("Value", put.Value)
	l := &listing[T]{given: rows}
	deliver := func(_ int, err error) bool {
		err = l.outcome(err)
		return sender.Reply(&messages.Value{Key: put.Key, Value: boxed(put.Value, err), Err: err})
	}
	if err := cmp.Or(keyErr, rowsErr); err != nil {
		deliver(0, err)
		return
	}
	_ = p.core.Set(sender.Context(), key, l, 0, p.noteWrite(key, deliver))
}

func (p *Paginator[F, T]) onInvalidate(given any, sender registry.Sender) {
	deliver := invalidatedReply(given, sender)
	_, key, err := typedKey(p.keys, "Key", given)
	if err != nil {
		deliver(0, err)
		return
	}
	_, _ = p.core.Core.Invalidate(sender.Context(), key, p.noteWrite(key, deliver))
}

// noteWrite holds back the filter's later reads by cursor until the write is answered.
func (p *Paginator[F, T]) noteWrite(key string, deliver func(int, error) bool) func(int, error) bool {
	if p.directory == nil {
		return deliver
	}
	done := p.directory.writes.begin(p.cursors.HandleFor(key))
	return func(count int, err error) bool {
		defer done()
		return deliver(count, err)
	}
}

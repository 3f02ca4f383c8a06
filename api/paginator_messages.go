package api

import (
	"cmp"
	"context"

	"github.com/keyactor/keyactor/internal/hub"
	"github.com/keyactor/keyactor/messages"
)

func (p *Paginator[F, T]) route(message any, sender hub.Sender) bool {
	switch message := message.(type) {
	case *messages.Page:
		p.onPage(message, sender)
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

func (p *Paginator[F, T]) onPage(message *messages.Page, sender hub.Sender) {
	given := message.Filter
	reply := func(page Page[T], err error) bool {
		return sender.Reply(&messages.Paged{
			Filter: given, Request: message, Items: boxed(page.Items, err), Total: page.Total, Err: err,
			StartCursor: page.StartCursor, EndCursor: page.EndCursor, HasNext: page.HasNext, HasPrev: page.HasPrev,
		})
	}
	filter, key, err := typedKey(p.keys, "Filter", given)
	if err != nil {
		reply(Page[T]{}, err)
		return
	}
	w, err := p.windowOf([]byte(key), PageRequest{
		Limit: message.Limit, After: message.After, Before: message.Before, Last: message.Last, Number: message.Number,
	})
	if err != nil {
		reply(Page[T]{}, err)
		return
	}
	if p.core.InOrder() {
		if l := p.core.Fresh(key); l != nil {
			reply(p.serveHit([]byte(key), w, *l), nil)
			return
		}
	}
	p.core.TellGet(key, p.loader(filter), func(l *listing[T], err error) bool {
		return reply(p.serveMiss([]byte(key), w, l, err))
	})
}

func (p *Paginator[F, T]) onPut(put messages.Put, sender hub.Sender) {
	_, key, keyErr := typedKey(p.keys, "Key", put.Key)
	rows, rowsErr := typed[[]T]("Value", put.Value)
	l := &listing[T]{given: rows}
	deliver := func(_ int, err error) bool {
		err = l.outcome(err)
		return sender.Reply(&messages.Value{Key: put.Key, Value: boxed(put.Value, err), Err: err})
	}
	if err := cmp.Or(keyErr, rowsErr); err != nil {
		deliver(0, err)
		return
	}
	_ = p.core.Set(context.Background(), key, l, deliver)
}

func (p *Paginator[F, T]) onInvalidate(given any, sender hub.Sender) {
	deliver := invalidatedReply(given, sender)
	_, key, err := typedKey(p.keys, "Key", given)
	if err != nil {
		deliver(0, err)
		return
	}
	_, _ = p.core.Invalidate(context.Background(), key, deliver)
}

package api

import (
	"context"

	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/peers"
	"github.com/keyactor/keyactor/messages"
)

func (p *Paginator[F, T]) join(rt *Runtime, contract func() (*format.Contract, error)) (err error) {
	p.cache.fleet, err = joinFleet(rt, p.options.Peers, contract, peers.Component{
		Name: p.name, Local: p.route, PlaceOf: p.placeOf,
		Drop: func(ctx context.Context, match func([]byte) bool) error {
			return dropPlaces(ctx, p.core, func(key string) []byte { return p.place([]byte(key)) }, match)
		},
	})
	return err
}

// place is the filter's handle where cursors have one, so that a cursor alone leads to its owner.
func (p *Paginator[F, T]) place(key []byte) []byte {
	if p.directory == nil {
		return append([]byte(nil), key...)
	}
	handle := p.cursors.HandleFor(string(key))
	return handle[:]
}

func (p *Paginator[F, T]) placeOf(message any) ([]byte, error) {
	if page, ok := message.(*messages.Page); ok && page.ByCursor {
		handle, err := p.handleIn(requestIn(page))
		return handle[:], err
	}
	key, err := placeOf(p.keys, message)
	return p.place(key), err
}

// pageFromFleet also returns the reply's filter.
func (p *Paginator[F, T]) pageFromFleet(ctx context.Context, message *messages.Page, r PageRequest) (page Page[T], filter any, err error) {
	message.Limit, message.After, message.Before, message.Last, message.Number, message.ItemCursors = r.Limit, r.After, r.Before, r.Last, r.Number, r.ItemCursors
	reply, err := askFleet[messages.Paged](ctx, p.cache.fleet, message)
	if err != nil {
		return page, nil, err
	}
	page = Page[T]{StartCursor: reply.StartCursor, EndCursor: reply.EndCursor, HasNext: reply.HasNext, HasPrev: reply.HasPrev, Total: reply.Total}
	page.Items, _ = reply.Items.([]T)
	page.Cursors, _ = reply.Cursors.([]string)
	return page, reply.Filter, nil
}

func (p *Paginator[F, T]) filterFromFleet(cursor string) (filter F, err error) {
	_, found, err := p.pageFromFleet(context.Background(), &messages.Page{ByCursor: true}, PageRequest{After: cursor, Limit: 1})
	if err != nil {
		return filter, err
	}
	filter, rebuilt := found.(F)
	return filter, require(rebuilt, "the cursor's filter cannot be rebuilt")
}

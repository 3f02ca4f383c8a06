package api

import (
	"cmp"
	"context"
	"fmt"
	"unsafe"

	"github.com/keyactor/keyactor/api/internal/cursor"
	"github.com/keyactor/keyactor/messages"
)

// ErrNotCached is the error of [Paginator.PageByCursor] for a cursor whose
// filter has no result in this process. It is the value in package messages.
var ErrNotCached = messages.ErrNotCached

// PageByCursor returns the page after or before the request's cursor, without
// its filter. It never runs the query and never waits: if the filter has no
// result here, it fails with [ErrNotCached], and [Paginator.Page] still takes the
// cursor. The paginator needs StandaloneCursors.
//
// Nothing here checks who is asking. Whoever has one cursor can read all the rows
// of its filter, also those of later results and of another tenant. To refuse
// that, check what [Paginator.FilterOf] returns.
func (p *Paginator[F, T]) PageByCursor(ctx context.Context, request PageRequest) (Page[T], error) {
	handle, err := p.handleIn(request)
	if err != nil {
		return Page[T]{}, err
	}
	if p.cache.fleet != nil {
		page, _, err := p.pageFromFleet(ctx, &messages.Page{ByCursor: true}, request)
		return page, err
	}
	_, page, err := p.pageAt(ctx, handle, request)
	return page, err
}

// FilterOf returns a copy of the filter that a cursor was made for, and fails
// where [Paginator.PageByCursor] would. A filter that is keyed by a CacheKey
// method cannot be rebuilt, and gives [ErrInvalid].
func (p *Paginator[F, T]) FilterOf(cursor string) (filter F, err error) {
	handle, err := p.handleIn(PageRequest{After: cursor})
	if err != nil {
		return filter, err
	}
	if p.cache.fleet != nil {
		return p.filterFromFleet(cursor)
	}
	key, listed := p.directory.keyOf(handle)
	if _, live := p.core.Peek(key); !listed || !live {
		return filter, cmp.Or(p.env.Admit(context.Background()), ErrNotCached)
	}
	if _, err = p.cursors.Decode([]byte(key), cursor); err != nil {
		return filter, err
	}
	if filter, err = p.keys.Decode([]byte(key)); err != nil {
		return filter, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return filter, nil
}

// handleIn checks all of a request that can be checked without its filter.
func (p *Paginator[F, T]) handleIn(request PageRequest) (cursor.Handle, error) {
	if err := cmp.Or(
		require(p.directory != nil, "to read by a cursor alone, the paginator needs StandaloneCursors"),
		request.validate(),
		require(request.cursor() != "", "the request has no cursor in After or Before"),
	); err != nil {
		return cursor.Handle{}, err
	}
	return p.cursors.HandleIn(request.cursor())
}

// pageAt also returns the filter's key, which must not be changed.
func (p *Paginator[F, T]) pageAt(ctx context.Context, handle cursor.Handle, request PageRequest) (key []byte, page Page[T], err error) {
	if err = p.env.Admit(ctx); err != nil {
		return nil, page, err
	}
	held, listed := p.directory.keyOf(handle)
	if !listed {
		return nil, page, ErrNotCached
	}
	key = unsafe.Slice(unsafe.StringData(held), len(held))
	w, err := p.windowOf(key, request)
	if err != nil {
		return nil, page, err
	}
	// Fresh counts the hit, but finds nothing while the runtime closes, when running work is still served.
	l := p.core.Fresh(held)
	if l == nil {
		peeked, live := p.core.Peek(held)
		if !live {
			return nil, page, ErrNotCached
		}
		l = &peeked
	}
	page, err = p.serveHit(key, w, *l)
	return key, page, err
}

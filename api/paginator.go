package api

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"unsafe"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/api/internal/cursor"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/api/internal/sortkey"
	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/pool"
)

// Paginator runs a query once for each filter, and serves the pages of its
// result from memory. Pages share what their items point to, so callers must not
// change that.
type Paginator[F, T any] struct {
	env     *engine.Env
	name    string
	options PaginatorOptions
	query   func(context.Context, F) ([]T, error)
	sortKey func(T) SortKey
	// maxResultBytes is the MaxBytes that was set. The default refuses no result.
	maxResultBytes int64

	keys    *codec.Keys[F]
	cursors *cursor.Codec
	core    *cache.Cache[string, *listing[T]]
	pool    *pool.Pool[T]
	// directory is nil without StandaloneCursors.
	directory *directory
	// cache is not embedded, because a paginator has no tags and no store.
	cache wholeCache
}

// NewPaginator creates a paginator. query returns all the rows for a filter, in
// any order, and sortKey gives them their order; rows with equal keys keep that
// of the query. Filters are keyed like the arguments of [Memoize].
//
// The name is part of every cursor. Change it when sortKey changes, so that
// older cursors are refused.
//
// A change to the fields of F may void cursors too. Cursors pass between this version of
// keyactor and the first release, except standalone ones and those whose key has a json.Number
// or a net.IP.
func NewPaginator[F, T any](rt *Runtime, name string, query func(context.Context, F) ([]T, error), sortKey func(T) SortKey, options PaginatorOptions) (*Paginator[F, T], error) {
	p := &Paginator[F, T]{name: name, options: options.withDefaults(), query: query, sortKey: sortKey, maxResultBytes: options.MaxBytes}
	err := rt.registry().Add(registry.Paginator, name, func(component *registry.Component) (err error) {
		if err = cmp.Or(require(query != nil, "query is nil"), require(sortKey != nil, "sortKey is nil"), options.validate()); err != nil {
			return err
		}
		if p.keys, err = codec.NewKeys[F](); err != nil {
			return err
		}
		if p.cursors, err = cursor.New(name, options.Secret); err != nil {
			return fmt.Errorf("%w: Secret: %w", ErrInvalid, err)
		}
		if options.StandaloneCursors {
			p.directory = newDirectory()
		}
		p.env, p.options.Secret = rt.registry().Env(), nil
		contract := format.PaginatorContract[F, T]()
		if err = p.join(rt, contract); err != nil {
			return err
		}
		if p.core, err = cache.New(p.env, p.coreSpec()); err != nil {
			return err
		}
		p.pool = pool.Start[T](p.env, pool.Config{
			Name: name, AppendPlace: sortkey.AppendPlace, Tables: p.options.PoolSize, SweepInterval: p.options.SweepInterval,
			MaxRows: int64(p.options.MaxTotalRows), MaxResults: int64(p.options.MaxResults), MaxBytes: p.options.MaxBytes,
		})
		p.register(rt, component, contract)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return p, nil
}

// register is a cache's, with the pool added.
func (p *Paginator[F, T]) register(rt *Runtime, component *registry.Component, contract func() (*format.Contract, error)) {
	p.cache.register(rt, component, &p.core.Core, p.route, contract)
	cacheFigures := component.Figures
	component.Figures = func() registry.Figures {
		figures := cacheFigures()
		figures.Bytes = p.pool.Stats().Bytes
		return figures
	}
	component.Stop = func() error {
		defer p.pool.Stop()
		return p.core.Core.Stop()
	}
}

// Page returns one page of the filter's result, and runs the query if there is
// no result yet. All of a page comes from one result.
//
// Callers of one filter wait for one query, as in [Cache.Get], and get its
// result however long it took. A bad request fails before the query runs: with
// [ErrInvalidCursor] for its cursor, and otherwise with [ErrInvalid]. Do not
// change what the filter points to if ctx has ended, since the query goes on.
//
// A page of a result in memory costs O(log n + limit) at any depth. An empty result is cached
// like any other.
func (p *Paginator[F, T]) Page(ctx context.Context, filter F, request PageRequest) (Page[T], error) {
	var buffer [keyBufferSize]byte
	key, err := p.keys.Append(buffer[:0], filter)
	if err != nil {
		return Page[T]{}, err
	}
	w, err := p.windowOf(key, request)
	if err != nil {
		return Page[T]{}, err
	}
	if fleet := p.cache.fleet; fleet != nil && !fleet.Serves(p.place(key)) {
		page, _, err := p.pageFromFleet(ctx, &messages.Page{Filter: filter}, request)
		return page, err
	}
	// Fresh does not keep its key, so that needs no copy.
	if l := p.core.Fresh(unsafe.String(unsafe.SliceData(key), len(key))); l != nil {
		return p.serveHit(key, w, *l)
	}
	l, err := p.core.Get(ctx, string(key), p.loader(filter))
	return p.serveMiss(key, w, l, err)
}

// Set makes the rows the filter's result, in place of running the query. They may
// be in any order. If they are refused, the filter is left without a result.
func (p *Paginator[F, T]) Set(ctx context.Context, filter F, rows []T) error {
	key, err := p.keys.Append(nil, filter)
	if err != nil {
		return err
	}
	// The worker may still be reading them when an ended ctx makes Set return.
	l := &listing[T]{given: slices.Clone(rows)}
	if p.cache.fleet != nil {
		_, err = fleetValue[[]T](ctx, p.cache.fleet, &messages.Put{Key: filter, Value: l.given})
		return err
	}
	return l.outcome(p.core.Set(ctx, string(key), l, 0, nil))
}

// Invalidate removes the filter's result, and returns 1 if it had one. No later
// page comes from a query that began before. Cursors stay valid.
func (p *Paginator[F, T]) Invalidate(ctx context.Context, filter F) (int, error) {
	key, err := p.keys.Append(nil, filter)
	if err != nil {
		return 0, err
	}
	if p.cache.fleet != nil {
		return p.cache.fleet.remove(ctx, &messages.Invalidate{Key: filter})
	}
	return p.core.Core.Invalidate(ctx, string(key), nil)
}

// Clear is [Paginator.Invalidate] for every filter. It returns how many results it removed.
func (p *Paginator[F, T]) Clear(ctx context.Context) (int, error) { return p.cache.Clear(ctx) }

// Maintain returns once pending expiry and eviction are done, and a sweep has
// freed the rows. All of that also happens by itself.
func (p *Paginator[F, T]) Maintain(ctx context.Context) error {
	if err := p.core.Core.Maintain(ctx); err != nil {
		return err
	}
	return p.pool.Sweep(ctx)
}

// PID returns the address to which actors send the messages of package messages.
func (p *Paginator[F, T]) PID() *actor.PID { return p.cache.PID() }

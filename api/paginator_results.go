package api

import (
	"context"
	"fmt"
	"time"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/api/internal/cursor"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/pool"
)

// resultOverhead is about what a result takes beside its rows, sort keys and
// filter: its listing, its record in the cache, and its entries in the indexes.
const resultOverhead = 450

// listing is what a paginator's cache holds for one filter. A published one has a result.
type listing[T any] struct {
	result *pool.Result[T]
	// revised is true if any of the sort keys is, as package sortkey calls it.
	revised bool
	// handle is zero without StandaloneCursors.
	handle cursor.Handle
	// given is rows that were set, until the worker has stored or refused them.
	given   []T
	refusal error
}

func (l *listing[T]) len() int {
	if l.result == nil {
		return 0
	}
	return l.result.Len()
}

func (l *listing[T]) bytes() int64 {
	if l.result == nil {
		return 0
	}
	return l.result.Bytes()
}

// position returns what the cursor for a place in the result holds.
func (l *listing[T]) position(place string) cursor.Position {
	return cursor.Position{Place: place, Revised: l.revised, Handle: l.handle}
}

// outcome completes the cache's answer to a write of the listing. After an error
// the worker may still be running, so refusal is not read.
func (l *listing[T]) outcome(err error) error {
	if err != nil {
		return err
	}
	return l.refusal
}

func (p *Paginator[F, T]) coreSpec() cache.Config[string, *listing[T]] {
	options := resultOptions[T](&p.options)
	options.PerEntry = p.storeGiven
	config := cacheSpec(p.name, options, func(key string, l *listing[T]) (string, *listing[T]) { return key, l })
	config.Describe, config.OwnEvents = describeKey(p.keys), true
	config.Dropped = func(l *listing[T]) {
		if l.result != nil {
			p.directory.remove(l.handle, l)
			p.pool.Release(l.result)
		}
	}
	return config
}

func (p *Paginator[F, T]) loader(filter F) cache.Load[string, *listing[T]] {
	return func(ctx context.Context, key string) (*listing[T], error) {
		began := p.env.Now()
		rows, err := p.query(ctx, filter)
		if err != nil {
			return nil, err
		}
		l := &listing[T]{}
		return l, p.store(ctx, key, l, rows, began)
	}
}

// storeGiven runs on the worker of a write. So the sorting blocks no actor, and
// yet the write keeps its turn among the filter's other requests.
func (p *Paginator[F, T]) storeGiven(key string, l *listing[T]) (terms EntryOptions) {
	if l.result == nil {
		l.refusal = p.store(p.env.Lifetime, key, l, l.given, p.env.Now())
		l.given = nil
	}
	if l.refusal != nil {
		terms.MaxAge = -1
	}
	return terms
}

// store makes the rows the listing's result.
func (p *Paginator[F, T]) store(ctx context.Context, key string, l *listing[T], rows []T, began int64) (err error) {
	if len(rows) > p.options.MaxRows {
		return fmt.Errorf("%w: the result has %d rows; MaxRows is %d", ErrOverloaded, len(rows), p.options.MaxRows)
	}
	terms := pool.Terms[T]{Overhead: resultOverhead + int64(len(key)), MaxBytes: p.maxResultBytes}
	terms.SortKey = func(row T) (string, error) {
		sortKey, err := p.sortKey(row).open()
		l.revised = l.revised || sortKey.Revised
		return sortKey.Bytes, err
	}
	if p.directory != nil {
		terms.Overhead += directoryOverhead
	}
	if l.result, err = p.pool.Store(ctx, rows, terms); err != nil {
		return err
	}
	if p.directory != nil {
		l.handle = p.cursors.HandleFor(key)
		p.directory.add(l.handle, key, l)
	}
	if p.env.Events.Wants(messages.KindPageStored) {
		p.env.Events.Publish(&messages.PageStored{
			Paginator: p.name, FilterHash: filterHash([]byte(key)), Duration: time.Duration(p.env.Now() - began), Rows: len(rows),
		})
	}
	return nil
}

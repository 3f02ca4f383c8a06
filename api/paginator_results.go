package api

import (
	"context"
	"fmt"
	"time"

	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/pool"
)

// listing is what a paginator's cache holds for one filter. A published one has a result.
type listing[T any] struct {
	result *pool.Result[T]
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

// outcome completes the cache's answer to a write of the listing. After an error
// the worker may still be running, so refusal is not read.
func (l *listing[T]) outcome(err error) error {
	if err != nil {
		return err
	}
	return l.refusal
}

func (p *Paginator[F, T]) coreSpec() spec.Cache[string, *listing[T]] {
	options := resultOptions[T](&p.options)
	options.PerEntry = p.storeGiven
	config := cacheSpec(p.name, options, func(key string, l *listing[T]) (string, *listing[T]) { return key, l })
	config.Describe, config.OwnEvents = describeKey(p.keys), true
	config.Dropped = func(l *listing[T]) {
		if l.result != nil {
			p.pool.Release(l.result)
		}
	}
	return config
}

func (p *Paginator[F, T]) loader(filter F) spec.Load[string, *listing[T]] {
	return func(ctx context.Context, key string) (*listing[T], error) {
		began := p.env.Now()
		rows, err := p.query(ctx, filter)
		if err != nil {
			return nil, err
		}
		result, err := p.store(ctx, key, rows, began)
		return &listing[T]{result: result}, err
	}
}

// storeGiven runs on the worker of a write. So the sorting blocks no actor, and
// yet the write keeps its turn among the filter's other requests.
func (p *Paginator[F, T]) storeGiven(key string, l *listing[T]) (terms EntryOptions) {
	if l.result == nil {
		l.result, l.refusal = p.store(p.env.Lifetime, key, l.given, p.env.Now())
		l.given = nil
	}
	if l.refusal != nil {
		terms.MaxAge = -1
	}
	return terms
}

func (p *Paginator[F, T]) store(ctx context.Context, key string, rows []T, began int64) (*pool.Result[T], error) {
	if len(rows) > p.options.MaxRows {
		return nil, fmt.Errorf("%w: the result has %d rows; MaxRows is %d", ErrOverloaded, len(rows), p.options.MaxRows)
	}
	result, err := p.pool.Store(ctx, rows)
	if err == nil && p.env.Events.Wants(messages.KindPageStored) {
		p.env.Events.Publish(&messages.PageStored{
			Paginator: p.name, FilterHash: filterHash([]byte(key)), Duration: time.Duration(p.env.Now() - began), Rows: len(rows),
		})
	}
	return result, err
}

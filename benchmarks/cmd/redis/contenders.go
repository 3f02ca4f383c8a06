//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/fxamacker/cbor/v2"
	"golang.org/x/sync/errgroup"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

const (
	fingerprint = "0123456789abcdef0123456789abcdef"
	retention   = 24 * time.Hour
)

var (
	errNotRecorded = errors.New("a new request was not run and recorded")
	errNotStored   = errors.New("a read did not find the stored value")
)

// requests has as its baseline the least that does the job, with no leases or waiting.
func (r *rig) requests(ctx context.Context) ([]*contender, error) {
	tracker, err := api.NewTracker(r.runtime, "payments", api.TrackerOptions[[]byte]{Store: r.store})
	contenders := []*contender{{name: "Tracker.Do", turn: driven(ctx, func(ctx context.Context, id string, result []byte) error {
		outcome, err := tracker.Do(ctx, id, fingerprint, func(context.Context) ([]byte, error) { return result, nil })
		if err == nil && (outcome.Replayed || outcome.Unsaved) {
			return errNotRecorded
		}
		return err
	})}}
	for _, client := range r.plain {
		name := fmt.Sprintf("SET NX and SET, %d connections", client.Options().PoolSize)
		contenders = append(contenders, &contender{name: name, baseline: true, turn: driven(ctx, func(ctx context.Context, id string, result []byte) error {
			if won, err := client.SetNX(ctx, "plain:"+id, fingerprint, retention).Result(); !won {
				return errors.Join(errNotRecorded, err)
			}
			return client.Set(ctx, "plain:"+id, result, retention).Err()
		})})
	}
	return contenders, err
}

type product struct {
	ID, Name, Description string
	Cents, Stock          int
	Categories            []string
}

func productOf(id string) product {
	return product{ID: id, Name: "Pear, Conference", Description: "Sweet and juicy, picked in September and kept cool until it is sold.",
		Cents: 149, Stock: 1200, Categories: []string{"fruit", "local", "seasonal"}}
}

func keysOf(n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = "product:" + strconv.Itoa(i)
	}
	return keys
}

func forEach(keys []string, do func(key string) error) error {
	var all errgroup.Group
	all.SetLimit(256)
	for _, key := range keys {
		all.Go(func() error { return do(key) })
	}
	return all.Wait()
}

// Memory holds a five-hundredth of the keys, so that nearly every read goes to the store.
const storedKeys, keptKeys = 50_000, 100

// reads decodes with the library that keyactor uses.
func (r *rig) reads(ctx context.Context) ([]*contender, error) {
	keys := keysOf(storedKeys)
	cache, err := api.NewCache(r.runtime, "products", func(context.Context, string) (product, error) { return product{}, errNotStored },
		api.CacheOptions[string, product]{Store: r.store, MaxEntries: keptKeys})
	if err != nil {
		return nil, err
	}
	err = forEach(keys, func(key string) error {
		encoded, err := cbor.Marshal(productOf(key))
		plain := store.Content{Name: "plain", Key: []byte(key), Kind: store.KindEntry, State: messages.StateCompleted, Token: fingerprint, Value: encoded}
		_, written := r.store.Write(ctx, store.Write{Content: plain})
		return errors.Join(err, written, cache.Set(ctx, key, productOf(key)), r.plain[1].Set(ctx, key, encoded, retention).Err())
	})
	reading := func(read func(ctx context.Context, key string) (product, error)) func() (float64, error) {
		return driven(ctx, func(ctx context.Context, _ string, _ []byte) error {
			key := keys[rand.N(len(keys))]
			p, err := read(ctx, key)
			if err == nil && p.ID != key {
				return errNotStored
			}
			return err
		})
	}
	contenders := []*contender{
		{name: "Cache.Get from the store", turn: reading(cache.Get)},
		{name: "Store.Get and decoding", turn: reading(func(ctx context.Context, key string) (product, error) {
			record, err := r.store.Get(ctx, "plain", []byte(key))
			return decode(record.Value, err)
		})},
	}
	for _, client := range r.plain {
		name := fmt.Sprintf("GET and decoding, %d connections", client.Options().PoolSize)
		contenders = append(contenders, &contender{name: name, baseline: true, turn: reading(func(ctx context.Context, key string) (product, error) {
			return decode(client.Get(ctx, key).Bytes())
		})})
	}
	return contenders, err
}

func decode(encoded []byte, err error) (p product, _ error) {
	if err == nil {
		err = cbor.Unmarshal(encoded, &p)
	}
	return p, err
}

const hotKeys = 4096

// hits runs on one goroutine. Its baseline has the limits that a store brings by default.
func (r *rig) hits(ctx context.Context) (contenders []*contender, _ error) {
	keys := keysOf(hotKeys)
	for _, c := range []struct {
		name    string
		options api.CacheOptions[string, int]
	}{
		{"hit in memory, with the store", api.CacheOptions[string, int]{Store: r.store}},
		{"hit in memory, no store", api.CacheOptions[string, int]{MaxAge: 168 * time.Hour, MaxIdle: 72 * time.Hour, MaxEntries: 10_000}},
	} {
		cache, err := api.NewCache(r.runtime, c.name, nil, c.options)
		if err == nil {
			err = forEach(keys, func(key string) error { return cache.Set(ctx, key, len(key)) })
		}
		if err != nil {
			return nil, err
		}
		contenders = append(contenders, &contender{name: c.name, baseline: c.options.Store == nil, turn: func() (float64, error) {
			hits, began := 0, time.Now()
			for ; hits == 0 || time.Since(began) < *duration; hits += len(keys) {
				for _, key := range keys {
					if _, err := cache.Get(ctx, key); err != nil {
						return 0, err
					}
				}
			}
			return float64(hits) / time.Since(began).Seconds(), nil
		}})
	}
	return contenders, nil
}

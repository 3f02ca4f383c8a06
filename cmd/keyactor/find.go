package main

import (
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"slices"

	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// kindOf returns what the name belongs to, and fails for one without records.
func (s *session) kindOf(ctx context.Context, name string) (store.Kind, error) {
	for record, err := range s.store.Scan(ctx, store.Query{Name: name, NoPayloads: true}) {
		return record.Kind, err
	}
	return 0, failf(exitNotFound, "the store has no records named %q; 'keyactor summary' lists the names", name)
}

// find returns the one record that the operator means by an ID, a key or a hash.
func (s *session) find(ctx context.Context, name, typed string) (*store.Record, error) {
	kind, err := s.kindOf(ctx, name)
	if err != nil {
		return nil, err
	}
	found, err := s.getAll(ctx, name, spellings(kind, typed))
	// Keys with times, pointers or a CacheKey cannot be rebuilt from their JSON.
	if err == nil && len(found) == 0 && (kind != store.KindRequest || isHash(typed)) {
		var keys [][]byte
		if keys, err = s.search(ctx, name, typed); err == nil {
			found, err = s.getAll(ctx, name, keys)
		}
	}
	switch {
	case err != nil:
		return nil, err
	case len(found) == 0:
		return nil, failf(exitNotFound, "%q has no record with that key, ID or hash; 'keyactor list' shows them", name)
	case len(found) > 1:
		return nil, failf(exitRefused, "more than one key of %q reads like that; give a hash, such as %s or %s",
			name, hashOf(found[0].Key), hashOf(found[1].Key))
	}
	return &found[0], nil
}

// spellings returns the stored keys that typed text may stand for.
func spellings(kind store.Kind, typed string) (keys [][]byte) {
	if kind == store.KindRequest {
		return [][]byte{[]byte(typed)}
	}
	for _, text := range readings(typed) {
		if key, err := codec.FromJSON(text); err == nil && len(key) <= store.MaxKeySize {
			keys = append(keys, key)
		}
	}
	return keys
}

// readings returns the text as a JSON string, and as the JSON that it may be.
func readings(typed string) [][]byte {
	asString, _ := marshal(typed, "") // A string always encodes.
	if asJSON, err := marshal(json.RawMessage(typed), ""); err == nil && typed != "" {
		return [][]byte{asString, asJSON}
	}
	return [][]byte{asString}
}

func isHash(typed string) bool {
	sum, err := hex.DecodeString(typed)
	return err == nil && len(sum) == request.HashSize
}

func (s *session) getAll(ctx context.Context, name string, keys [][]byte) (found []store.Record, err error) {
	for _, key := range keys {
		record, err := s.store.Get(ctx, name, key)
		if err != nil {
			return nil, err
		}
		if record.State != messages.StateUnknown {
			found = append(found, record)
		}
	}
	return found, nil
}

// search returns the key with the typed hash, or up to two that are shown as typed.
func (s *session) search(ctx context.Context, name, typed string) (keys [][]byte, err error) {
	texts, byHash := readings(typed), isHash(typed)
	for record, err := range s.watched("searching").Scan(ctx, store.Query{Name: name, NoPayloads: true}) {
		switch {
		case err != nil:
			return nil, err
		case byHash && hashOf(record.Key) == typed:
			return [][]byte{record.Key}, nil
		case !byHash:
			shown := keyJSON(&record)
			if slices.ContainsFunc(texts, func(text []byte) bool { return bytes.Equal(text, shown) }) {
				if keys = append(keys, record.Key); len(keys) == 2 {
					return keys, nil
				}
			}
		}
	}
	return keys, nil
}

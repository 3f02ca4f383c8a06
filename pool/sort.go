package pool

import (
	"cmp"
	"context"
	"encoding/binary"
	"slices"
	"strings"
)

// ranked stands for a row while it is sorted.
type ranked struct {
	// head is the first bytes in which keys differ. It settles most comparisons
	// without a visit to the keys, which lie all over memory.
	head uint64
	row  int
}

// keysOf spends a copy of the budget, so that it stops before keys alone can fill the memory.
func keysOf[T any](ctx context.Context, rows []T, sortKey func(T) (string, error), size budget) ([]string, error) {
	keys := make([]string, len(rows))
	for i, row := range rows {
		if i%blockRows == 0 && ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		var err error
		if keys[i], err = sortKey(row); err != nil {
			return nil, err
		}
		if err = size.spend(int64(len(keys[i]))); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

// rank keeps rows with equal keys in their order.
func rank(keys []string) []ranked {
	shared := sharedPrefix(keys)
	order := make([]ranked, len(keys))
	for i, key := range keys {
		var head [8]byte
		copy(head[:], key[shared:])
		order[i] = ranked{binary.BigEndian.Uint64(head[:]), i}
	}
	slices.SortFunc(order, func(a, b ranked) int {
		if a.head != b.head {
			return cmp.Compare(a.head, b.head)
		}
		return cmp.Or(strings.Compare(keys[a.row], keys[b.row]), a.row-b.row)
	})
	return order
}

func sharedPrefix(keys []string) (length int) {
	if len(keys) == 0 {
		return 0
	}
	prefix := keys[0]
	for _, key := range keys {
		for !strings.HasPrefix(key, prefix) {
			prefix = prefix[:len(prefix)-1]
		}
	}
	return len(prefix)
}

func cut[T any](rows []T, keys []string, order []ranked, config *Config) []*block[T] {
	blocks := make([]*block[T], 0, (len(rows)+blockRows-1)/blockRows)
	var places []byte
	previous, equals := "", 0
	for part := range slices.Chunk(order, blockRows) {
		b := &block[T]{start: len(blocks) * blockRows, rows: make([]T, len(part)), bounds: make([]uint32, len(part)+1)}
		places = places[:0]
		for i, r := range part {
			if equals++; keys[r.row] != previous {
				previous, equals = keys[r.row], 0
			}
			places = config.AppendPlace(places, previous, equals)
			b.rows[i], b.bounds[i+1] = rows[r.row], uint32(len(places))
		}
		b.places = string(places)
		blocks = append(blocks, b)
	}
	return blocks
}

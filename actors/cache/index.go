package cache

import (
	"hash/maphash"
	"math/bits"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
)

// index finds the published record of a key, without a lock. It is not a library's map, because
// a record has its key already: a second copy would cost a key 30 bytes, and a hit a cache miss.
type index[K comparable] struct {
	seed maphash.Seed
	// Each shard has a table and a lock. They lie apart, so that locking does not disturb readers.
	tables []atomic.Pointer[table[K]]
	locks  []shardLock
	_      [64]byte
	// count is exact: it rises before a record can be seen.
	count atomic.Int64
}

type shardLock struct {
	sync.Mutex
	records int
	_       [48]byte // fills a cache line
}

func (x *index[K]) init() {
	shards := 1 << bits.Len(uint(4*runtime.GOMAXPROCS(0)-1))
	x.seed, x.tables, x.locks = maphash.MakeSeed(), make([]atomic.Pointer[table[K]], shards), make([]shardLock, shards)
	for i := range x.tables {
		x.tables[i].Store(newTable[K](0))
	}
}

func (x *index[K]) hash(key K) uint64 { return maphash.Comparable(x.seed, key) }

// shardOf takes bits of the hash that a table does not use.
func (x *index[K]) shardOf(hash uint64) int { return int(hash>>8) & (len(x.tables) - 1) }

// get returns the key's record, or nil.
func (x *index[K]) get(key K) *record[K] {
	hash := x.hash(key)
	r, _, _ := x.tables[x.shardOf(hash)].Load().find(hash, key)
	return r
}

// put enters the record, and returns the one that it replaces, or nil. It shows that to prepare first.
func (x *index[K]) put(r *record[K], prepare func(old *record[K])) *record[K] {
	hash := x.hash(r.deadline.Key)
	shard := x.shardOf(hash)
	lock := &x.locks[shard]
	lock.Lock()
	defer lock.Unlock()
	t := x.tables[shard].Load()
	old, group, slot := t.find(hash, r.deadline.Key)
	if prepare(old); old != nil {
		group.slots[slot].Store(r)
		return old
	}
	x.count.Add(1)
	if lock.records++; lock.records > t.room() {
		t = x.resize(shard)
	}
	t.insert(hash, r)
	return nil
}

// remove takes the key's record out and returns it, or nil. Unless only is nil, it leaves any other record.
func (x *index[K]) remove(key K, only *record[K]) *record[K] {
	hash := x.hash(key)
	shard := x.shardOf(hash)
	lock := &x.locks[shard]
	lock.Lock()
	defer lock.Unlock()
	t := x.tables[shard].Load()
	r, group, slot := t.find(hash, key)
	if r == nil || only != nil && r != only {
		return nil
	}
	t.clear(hash, group, slot)
	x.count.Add(-1)
	if lock.records--; lock.records < t.room()/4 && len(t.groups) > 1 {
		x.resize(shard)
	}
	return r
}

// resize gives a locked shard room for a quarter more records. Readers may finish with the old table, which no longer changes.
func (x *index[K]) resize(shard int) *table[K] {
	records := x.locks[shard].records
	t := newTable[K](records + records/4)
	for r := range x.tables[shard].Load().all {
		t.insert(x.hash(r.deadline.Key), r)
	}
	x.tables[shard].Store(t)
	return t
}

// all lists the current record of each key that is there throughout. It may list
// those that come or go meanwhile, and lists no key twice.
func (x *index[K]) all(yield func(*record[K]) bool) {
	var noted []*record[K]
	for shard := range x.tables {
		noted = x.appendShard(noted[:0], shard)
		for _, earlier := range noted {
			if r := x.get(earlier.deadline.Key); r != nil && !yield(r) {
				return
			}
		}
	}
}

// appendShard takes the lock, or a key that left could return to a later slot.
func (x *index[K]) appendShard(to []*record[K], shard int) []*record[K] {
	lock := &x.locks[shard]
	lock.Lock()
	defer lock.Unlock()
	return slices.AppendSeq(slices.Grow(to, lock.records), x.tables[shard].Load().all)
}

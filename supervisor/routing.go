package supervisor

import (
	"math/bits"
	"runtime"
	"sync"
)

const (
	// maxSpares is how many retired actors a shard keeps for its next keys.
	maxSpares = 32
	// keptMapSize is the peak above which an emptied shard drops its map, since
	// a Go map never shrinks.
	keptMapSize = 256
)

// shard lists some of the awake keys.
//
// Retirement is a handshake. A sender counts its message in Key.pending while it
// holds the shard's lock, and an actor retires only if, under the same lock, that
// count is zero. So either the actor sees the count and stays, or the sender
// finds no actor and wakes another.
type shard[K comparable] struct {
	mu     sync.Mutex
	awake  map[K]*Key[K]
	peak   int
	spares []*Key[K]
	closed bool
	_      [8]byte // fills a cache line
}

func newShards[K comparable]() []shard[K] {
	return make([]shard[K], 1<<bits.Len(uint(8*runtime.GOMAXPROCS(0)-1)))
}

// Send delivers a message to the key's actor, waking one if need be, and may run
// it before returning. It reports false if the key is asleep after Abort.
func (s *Supervisor[K]) Send(key K, message any) bool {
	sh := &s.shards[s.Hash(key)&uint64(len(s.shards)-1)]
	sh.mu.Lock()
	k := sh.awake[key]
	if k == nil {
		if sh.closed {
			sh.mu.Unlock()
			return false
		}
		k = s.wake(sh, key)
	}
	k.pending.Add(1)
	sh.mu.Unlock()
	k.mailbox.Post(message)
	return true
}

// Broadcast delivers a message to every awake key, and returns once they have
// handled it. A nil message only waits for the mail that is already queued.
func (s *Supervisor[K]) Broadcast(message any) {
	call := &broadcast{message: message}
	var keys []*Key[K]
	for i := range s.shards {
		keys = s.shards[i].reserveAll(keys[:0])
		call.handled.Add(len(keys))
		for _, k := range keys {
			k.mailbox.Post(call)
		}
	}
	call.handled.Wait()
}

type broadcast struct {
	message any
	handled sync.WaitGroup
}

// Awake returns the number of keys that have an actor.
func (s *Supervisor[K]) Awake() int64 {
	total := 0
	for i := range s.shards {
		sh := &s.shards[i]
		sh.mu.Lock()
		total += len(sh.awake)
		sh.mu.Unlock()
	}
	return int64(total)
}

// wake gives the key an actor. The caller holds the shard's lock.
func (s *Supervisor[K]) wake(sh *shard[K], key K) *Key[K] {
	var k *Key[K]
	if last := len(sh.spares) - 1; last >= 0 {
		k, sh.spares[last] = sh.spares[last], nil
		sh.spares = sh.spares[:last]
	} else {
		k = s.spawn(sh)
	}
	if sh.awake == nil {
		sh.awake = map[K]*Key[K]{}
	}
	k.key = key
	sh.awake[key] = k
	sh.peak = max(sh.peak, len(sh.awake))
	s.env.Awake.Add(1)
	return k
}

// retire takes an idle actor off its key unless mail is on its way. It reports
// whether the actor retired, and if so whether it is kept as a spare.
func (sh *shard[K]) retire(k *Key[K]) (retired, spare bool) {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if k.pending.Load() != 0 {
		return false, false
	}
	sh.unlist(k)
	var none K
	k.key = none
	// An actor's failures count against it, so one that has failed gets no other key.
	spare = !k.hasFailed && !sh.closed && len(sh.spares) < maxSpares
	if spare {
		sh.spares = append(sh.spares, k)
	}
	return true, spare
}

// remove forgets a stopped actor, and reports whether it had a key.
func (sh *shard[K]) remove(k *Key[K]) (wasAwake bool) {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if sh.awake[k.key] == k {
		sh.unlist(k)
		return true
	}
	for i, spare := range sh.spares {
		if spare == k {
			sh.spares = append(sh.spares[:i], sh.spares[i+1:]...)
			break
		}
	}
	return false
}

func (sh *shard[K]) unlist(k *Key[K]) {
	delete(sh.awake, k.key)
	if len(sh.awake) == 0 && sh.peak > keptMapSize {
		sh.awake, sh.peak = nil, 0
	}
}

// reserveAll counts one message for each awake actor and appends the actors to keys.
func (sh *shard[K]) reserveAll(keys []*Key[K]) []*Key[K] {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	for _, k := range sh.awake {
		k.pending.Add(1)
		keys = append(keys, k)
	}
	return keys
}

// close stops the shard from waking keys, and returns its spares.
func (sh *shard[K]) close() []*Key[K] {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	spares := sh.spares
	sh.spares, sh.closed = nil, true
	return spares
}

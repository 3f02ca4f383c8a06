package filter

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/keyactor/keyactor/internal/hitcount"
)

var builtInStrategies = map[string]Strategy{"Adaptive": Adaptive(), "CostAware": CostAware(), "SecondSight": SecondSight(), "LRU": LRU()}

type rigRecord struct {
	key   int
	size  int64
	marks hitcount.Marks
}

func (r *rigRecord) Key() any               { return r.key }
func (r *rigRecord) Hash() uint64           { return rigHash(r.key) }
func (r *rigRecord) Size() int64            { return r.size }
func (r *rigRecord) Marks() *hitcount.Marks { return &r.marks }

// policyRig drives a policy as the filter actor does, with repeatable hashes.
type policyRig struct {
	policy   Policy
	capacity Capacity
	entries  map[int]*Entry
	bytes    int64
	clock    int64
	// cost prices each load, if it is set.
	cost func(key int) float64
}

func newPolicyRig(strategy Strategy, capacity Capacity) *policyRig {
	return &policyRig{policy: strategy(capacity), capacity: capacity, entries: map[int]*Entry{}}
}

func rigHash(key int) uint64 { return rand.NewPCG(uint64(key), uint64(key)).Uint64() }

// get reports whether the key was cached, and offers it if not.
func (r *policyRig) get(key int, size int64) bool {
	defer r.shed()
	r.clock++
	if e := r.entries[key]; e != nil {
		e.record.Marks().Mark(r.clock)
		if _, polls := r.policy.(pollingPolicy); !polls {
			r.policy.Read(e, 1)
		}
		return true
	}
	e := &Entry{record: &rigRecord{key: key, size: size}}
	e.record.Marks().Begin(r.clock)
	r.price(e)
	if r.policy.Admit(e, r.lacksRoom(size)) {
		r.insert(e)
	}
	return false
}

// hitRatio gets the keys that keyAt gives for 0 to accesses.
func (r *policyRig) hitRatio(accesses int, keyAt func(int) int) float64 {
	hits := 0
	for i := range accesses {
		if r.get(keyAt(i), 1) {
			hits++
		}
	}
	return float64(hits) / float64(accesses)
}

func (r *policyRig) price(e *Entry) {
	if r.cost != nil {
		e.setCost(r.cost(e.Key().(int)))
	}
}

func (r *policyRig) lacksRoom(size int64) bool {
	return r.capacity.Entries > 0 && len(r.entries) >= r.capacity.Entries ||
		r.capacity.Bytes > 0 && r.bytes+size > r.capacity.Bytes
}

func (r *policyRig) insert(e *Entry) {
	for r.lacksRoom(e.Size()) {
		r.remove(r.policy.Victim())
	}
	r.entries[e.Key().(int)] = e
	r.bytes += e.Size()
	r.policy.Inserted(e)
}

func (r *policyRig) remove(e *Entry) {
	if r.entries[e.Key().(int)] != e {
		panic(fmt.Sprint("the policy named an entry that is not cached: ", e.Key()))
	}
	delete(r.entries, e.Key().(int))
	r.bytes -= e.Size()
	r.policy.Removed(e)
}

func (r *policyRig) replace(e *Entry, size int64) {
	e.set(replaced, true)
	r.remove(e)
	e.record.(*rigRecord).size = size
	r.price(e)
	r.insert(e)
	e.set(replaced, false)
	r.shed()
}

func (r *policyRig) shed() {
	if policy, sheds := r.policy.(sheddingPolicy); sheds {
		for e := policy.shed(); e != nil; e = policy.shed() {
			r.remove(e)
		}
	}
}

// check returns the first invariant of the policy that does not hold.
func (r *policyRig) check() error {
	switch p := r.policy.(type) {
	case *adaptive:
		return r.checkAdaptive(p)
	case costAware:
		return r.checkAdaptive(p.adaptive)
	case *secondSight:
		held := 0
		for _, holders := range p.holders {
			held += len(holders)
		}
		if held != len(r.entries) || len(p.holders) > held {
			return fmt.Errorf("%d tags hold %d of %d entries", len(p.holders), held, len(r.entries))
		}
		for key, e := range r.entries {
			if t := p.seen.tagOf(e.Hash()); p.seen.count(t) == 0 || !slices.Contains(p.holders[t], e) {
				return fmt.Errorf("key %d is cached without its fingerprint", key)
			}
		}
		return r.checkQueues(p.queues[:1], p.queues[1:])
	default:
		return r.checkQueues([]entryQueue{p.(*lru).order})
	}
}

func (r *policyRig) checkAdaptive(p *adaptive) error {
	if !(p.split.share >= minShare && p.split.share <= maxShare) {
		return fmt.Errorf("probation's share is %v", p.split.share)
	}
	for _, duel := range p.duels.all {
		for _, side := range duel.sides {
			if e := side.entry; e != nil && r.entries[e.Key().(int)] != e {
				return fmt.Errorf("a duel holds on to key %v", e.Key())
			}
		}
	}
	for number, queue := range p.queues {
		var sum lanes
		for i, lane := range queue.all {
			sum.length, sum.bytes = sum.length+lane.length, sum.bytes+lane.bytes
			sum.used |= uint64(min(lane.length, 1)) << i
		}
		if sum.length != queue.length || sum.bytes != queue.bytes || sum.used != queue.used {
			return fmt.Errorf("queue %d says %+v and holds %+v", number, queue, sum)
		}
	}
	return r.checkQueues(p.queues[probation].all, p.queues[protected].all)
}

// checkQueues takes each queue as its lanes.
func (r *policyRig) checkQueues(queues ...[]entryQueue) error {
	queued := 0
	for i, queue := range slices.Concat(queues...) {
		number, lane := i/len(queues[0]), i%len(queues[0])
		walked := entryQueue{oldest: queue.oldest}
		for e := queue.oldest; e != nil; e = e.next {
			if e.prev != walked.newest || int(e.queue()) != number || int(e.lane()) != lane || r.entries[e.Key().(int)] != e {
				return fmt.Errorf("key %v is misplaced in queue %d", e.Key(), number)
			}
			walked.newest, walked.length, walked.bytes = e, walked.length+1, walked.bytes+e.Size()
		}
		if walked != queue {
			return fmt.Errorf("queue %d says %+v and holds %+v", number, queue, walked)
		}
		queued += queue.length
	}
	if queued != len(r.entries) {
		return fmt.Errorf("%d of %d entries are queued", queued, len(r.entries))
	}
	return nil
}

package custom

import (
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/fifo"
	"github.com/keyactor/keyactor/internal/memsize"
	"github.com/keyactor/keyactor/supervisor"
)

const (
	// recordOverhead is a record's places in the map and among the deadlines.
	recordOverhead = 64
	// receiptOverhead is a receipt without its texts, with its places in a map and a queue.
	receiptOverhead = 160
)

// memory keeps the states of actors that have no store.
type memory[K comparable, S any] struct {
	env                *engine.Env
	keys               *supervisor.Supervisor[K]
	maxIdle, retention time.Duration
	maxBytes           int64
	bytes              *atomic.Int64
	byValue            bool
	records            *xsync.Map[K, *record[K, S]]
}

// record is all that a sleeping key holds. Only the key's actor touches it.
type record[K comparable, S any] struct {
	supervisor.Deadline[K]
	state     state[S]
	stateSize int64
	usedAt    int64
	// scheduledAt may be too early. To move it with each turn would make all keys share a lock.
	scheduledAt int64
	receipts    *receipts
}

// receipts are those of one key, by ID and oldest first.
type receipts struct {
	byID  map[string]*receipt
	order fifo.Queue[*receipt]
	// oldest has been taken from order.
	oldest *receipt
}

func newMemory[K comparable, S, M, R any](a *Actors[K, S, M, R]) *memory[K, S] {
	return &memory[K, S]{
		env: a.env, keys: a.keys, maxIdle: a.config.MaxIdle, retention: a.config.Retention, maxBytes: a.config.MaxBytes,
		bytes: &a.counters.Bytes, byValue: a.config.Copy != nil, records: xsync.NewMap[K, *record[K, S]](),
	}
}

// find returns nil for a key without a record. It accepts a nil memory.
func (m *memory[K, S]) find(key K) *record[K, S] {
	if m == nil {
		return nil
	}
	r, _ := m.records.Load(key)
	return r
}

func (m *memory[K, S]) add(key K) *record[K, S] {
	r := &record[K, S]{scheduledAt: engine.Never}
	r.Key = key
	m.records.Store(key, r)
	return r
}

// load gives a turn what it starts from.
func (m *memory[K, S]) load(r *record[K, S], id string, now int64, into *draft[S]) {
	into.before, into.overdue = r.state, m.idleEnd(r) <= now
	if m.forgetReceipts(r, now); r.receipts != nil {
		into.prior = r.receipts.byID[id]
	}
}

// commit reports false, and changes nothing, if the record would grow past MaxBytes.
func (m *memory[K, S]) commit(r *record[K, S], next state[S], earned *receipt) bool {
	size := m.sizeOf(r, next)
	if !reserve(m.bytes, size-r.stateSize+earned.size(), m.maxBytes) {
		return false
	}
	r.state, r.stateSize = next, size
	if m.maxIdle != engine.Never {
		r.usedAt = m.env.Now()
	}
	if earned == nil {
		return true
	}
	earned.Until = engine.After(m.env.Now(), m.retention)
	if r.receipts == nil {
		r.receipts = &receipts{byID: map[string]*receipt{}, oldest: earned}
	} else {
		r.receipts.order.Push(earned)
	}
	r.receipts.byID[string(earned.ID)] = earned
	return true
}

func (m *memory[K, S]) sizeOf(r *record[K, S], s state[S]) int64 {
	if !s.exists {
		return 0
	}
	size := recordOverhead + int64(unsafe.Sizeof(*r)-unsafe.Sizeof(s.value)) + memsize.Shallow(r.Key) + int64(len(s.data))
	if m.byValue {
		size += memsize.Shallow(s.value)
	}
	return size
}

// size accepts a nil receipt.
func (r *receipt) size() int64 {
	if r == nil {
		return 0
	}
	return receiptOverhead + int64(2*len(r.ID)+len(r.Reply))
}

func (m *memory[K, S]) forgetReceipts(r *record[K, S], now int64) {
	for all := r.receipts; r.receipts != nil && all.oldest.Until <= now; {
		m.bytes.Add(-all.oldest.size())
		delete(all.byID, string(all.oldest.ID))
		if all.oldest, _ = all.order.Pop(); all.oldest == nil {
			r.receipts = nil
		}
	}
}

// idleEnd returns when the state is overdue.
func (m *memory[K, S]) idleEnd(r *record[K, S]) int64 {
	if !r.state.exists {
		return engine.Never
	}
	return engine.After(r.usedAt, m.maxIdle)
}

// onDeadline drops old receipts, and reports whether the state is overdue.
func (m *memory[K, S]) onDeadline(r *record[K, S]) (overdue bool) {
	now := m.env.Now()
	r.scheduledAt = engine.Never
	m.forgetReceipts(r, now)
	return m.idleEnd(r) <= now
}

// settle schedules the record's next deadline as its key goes to sleep. It removes
// an empty record instead, and reports whether the record is kept.
func (m *memory[K, S]) settle(r *record[K, S]) (kept bool) {
	if !r.state.exists && r.receipts == nil {
		m.keys.Cancel(&r.Deadline)
		m.records.Delete(r.Key)
		return false
	}
	at := m.idleEnd(r)
	if r.receipts != nil {
		at = min(at, r.receipts.oldest.Until)
	}
	// While the runtime closes, nothing expires, and an overdue key would be woken without end.
	if at < r.scheduledAt && !m.env.Closing() {
		r.scheduledAt = at
		m.keys.Schedule(&r.Deadline, at)
	}
	return true
}

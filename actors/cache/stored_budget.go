package cache

import (
	"container/heap"
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

const (
	// A store that is over its budget is trimmed to a slackShare-th below it. It is measured
	// again once this process has written that much, so a scan is spread over many writes.
	slackShare = 10
	// budgetCheckInterval is how soon after those writes that happens.
	budgetCheckInterval = time.Second
	// maxCandidateBytes bounds the memory for one scan's coldest rows, each with candidateOverhead.
	maxCandidateBytes, candidateOverhead = 16 << 20, 80
)

// budget keeps a cache's rows within MaxStoreBytes.
type budget struct {
	// room is how many bytes this process may write before it must measure the store.
	room atomic.Int64
	// trimming is a lock whose wait can end with a context.
	trimming chan struct{}
}

type candidate struct {
	row      []byte
	lastUsed time.Time
	size     int64
}

// coldest is a heap with the warmest candidate on top.
type coldest struct {
	rows  []candidate
	bytes int
}

func (h *coldest) Len() int           { return len(h.rows) }
func (h *coldest) Less(i, j int) bool { return h.rows[i].lastUsed.After(h.rows[j].lastUsed) }
func (h *coldest) Swap(i, j int)      { h.rows[i], h.rows[j] = h.rows[j], h.rows[i] }

func (h *coldest) Push(row any) {
	c := row.(candidate)
	h.rows, h.bytes = append(h.rows, c), h.bytes+len(c.row)+candidateOverhead
}

func (h *coldest) Pop() any {
	c := h.rows[len(h.rows)-1]
	h.rows, h.bytes = h.rows[:len(h.rows)-1], h.bytes-len(c.row)-candidateOverhead
	return c
}

func (d *storeTier[K]) startBudget() {
	c := d.cache
	d.budget.trimming = make(chan struct{}, 1)
	d.budget.room.Store(-1)
	c.env.Repeat(c.config.Name, budgetCheckInterval, func() time.Duration {
		if d.budget.room.Load() < 0 && d.pauses.Load() == 0 && d.flushHits(c.env.Lifetime) == nil {
			// The table logs a failure, and the next check tries again.
			_ = d.trim(c.env.Lifetime)
		}
		return budgetCheckInterval
	})
}

// checkBudget refuses a row for which trim would evict every other, and then that row too.
func (d *storeTier[K]) checkBudget(size int64) error {
	if limit := d.cache.config.MaxStoreBytes; limit > 0 && size > limit-limit/slackShare {
		return fmt.Errorf("the entry has %d bytes, which is more than nine tenths of MaxStoreBytes (%d)", size, limit)
	}
	return nil
}

// trim evicts the rows that were used longest ago, if the cache is over its budget.
func (d *storeTier[K]) trim(ctx context.Context) error {
	limit := d.cache.config.MaxStoreBytes
	if limit == 0 {
		return nil
	}
	select {
	case d.budget.trimming <- struct{}{}:
		defer func() { <-d.budget.trimming }()
	case <-ctx.Done():
		return ctx.Err()
	}
	slack := limit / slackShare
	for goal := limit; ; goal = limit - slack {
		roomBefore := d.budget.room.Load()
		total, rows, complete, err := d.measure(ctx)
		if err != nil {
			return err
		}
		var victims [][]byte
		if total > goal {
			for ; total > limit-slack && len(rows) > 0; rows = rows[1:] {
				victims, total = append(victims, rows[0].row), total-rows[0].size
			}
		}
		if err = d.evictRows(ctx, victims); err != nil {
			return err
		}
		if complete || len(victims) == 0 || total <= limit-slack {
			room := slack
			// Permanent entries alone may be over the limit, and no scan would change that.
			if total <= limit {
				room = min(slack, limit-total)
			}
			d.budget.room.Add(room - roomBefore)
			return nil
		}
	}
}

// measure returns the bytes of the cache's rows, and the coldest that may go, coldest first. Those are complete if none was left out.
func (d *storeTier[K]) measure(ctx context.Context) (total int64, rows []candidate, complete bool, err error) {
	found, complete := &coldest{}, true
	for stored, err := range d.table.Scan(ctx, store.Query{NoPayloads: true}) {
		if err != nil {
			return 0, nil, false, err
		}
		if !settled(&stored) {
			continue
		}
		c := candidate{stored.Key, stored.CreatedAt, stored.ArgsSize + stored.ValueSize}
		if total += c.size; stored.Permanent || stored.Leased() {
			continue
		}
		if stored.LastHit.After(c.lastUsed) {
			c.lastUsed = stored.LastHit
		}
		for heap.Push(found, c); found.bytes > maxCandidateBytes; complete = false {
			heap.Pop(found)
		}
	}
	slices.SortFunc(found.rows, func(a, b candidate) int { return a.lastUsed.Compare(b.lastUsed) })
	return total, found.rows, complete, nil
}

// evictRows also drops the values from every process's memory. InvalidateFunc
// reaches another process only through a row, so no copy may outlive its own.
func (d *storeTier[K]) evictRows(ctx context.Context, rows [][]byte) error {
	deletes, ctx := errgroup.WithContext(ctx)
	deletes.SetLimit(storeclient.ConcurrentWrites)
	for _, row := range rows {
		deletes.Go(func() error {
			count, err := d.table.Delete(ctx, row, "")
			d.cache.counters.StoreEvictions.Add(int64(count))
			return err
		})
	}
	err := deletes.Wait()
	d.forgetStored(messages.CauseEvicted, false, rows...)
	return err
}

package cache

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/engine/waits"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
)

// gathering is one call of GetMany. It asks for its keys in rounds, each with one
// batch. A key whose turn comes after that batch has left is handed back for the next round.
type gathering[K comparable] struct {
	cache  *Core[K]
	ctx    context.Context
	caller *waits.Node
	// loadMany is nil for the cache's own.
	loadMany LoadMany[K, *record[K]]
	maxAge   time.Duration
	since    int64
	// rejected has the records that the strategy would not let this call read.
	rejected map[K]*record[K]

	mu sync.Mutex
	// found gives the caller a value.
	found func(K, *record[K])
	err   error
	// due lists the records to refresh.
	due []*record[K]
	// left is true once the caller has the values, which must then not change.
	left bool
	round[K]
}

// round is what a gathering learns from asking its keys once.
type round[K comparable] struct {
	unanswered int
	answered   chan struct{}
	handedBack []K
	tries      tries
	// elsewhere is true if another process is computing one of the keys.
	elsewhere bool
}

func (c *Core[K]) getMany(ctx context.Context, keys []K, loadMany LoadMany[K, *record[K]], maxAge time.Duration, found func(K, *record[K])) error {
	g := &gathering[K]{cache: c, ctx: ctx, caller: c.env.Waits.Caller(ctx), loadMany: loadMany, maxAge: maxAge, since: c.env.Now(), found: found}
	missing := g.readMemory(keys)
	g.refreshDue()
	var err error
	if len(missing) > 0 {
		err = g.gather(missing)
		g.refreshDue()
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return cmp.Or(g.err, err)
}

// readMemory fills in the values from memory, and returns each other key once.
func (g *gathering[K]) readMemory(keys []K) (missing []K) {
	seen := make(map[K]struct{}, len(keys))
	for _, key := range keys {
		if _, repeated := seen[key]; repeated {
			continue
		}
		seen[key] = struct{}{}
		r, verdict := g.cache.read(key)
		switch verdict {
		case readRejected:
			if g.rejected == nil {
				g.rejected = map[K]*record[K]{}
			}
			g.rejected[key], r = r, nil
		case readDue:
			g.due = append(g.due, r)
		}
		if r == nil {
			missing = append(missing, key)
		} else if r.terms.notFound == nil {
			g.found(key, r)
		}
	}
	return missing
}

// refreshDue reloads the records that are due in a batch of their own, and does not wait.
func (g *gathering[K]) refreshDue() {
	g.mu.Lock()
	all := g.due
	g.due = nil
	g.mu.Unlock()
	for due := range slices.Chunk(all, g.batchSize()) {
		keys := make([]K, len(due))
		for i, r := range due {
			keys[i] = r.deadline.Key
		}
		b := g.newBatch(keys)
		b.due = due
		b.sendGets()
	}
}

func (g *gathering[K]) batchSize() int {
	if g.loadMany == nil {
		return g.cache.config.BatchSize
	}
	return math.MaxInt32
}

func (g *gathering[K]) gather(keys []K) error {
	c := g.cache
	// No key is awake between two rounds, and yet the runtime must wait for this call.
	c.env.Awake.Add(1)
	defer c.env.Awake.Add(-1)
	defer g.leave()
	for part := range slices.Chunk(keys, g.batchSize()) {
		if err := g.gatherPart(part); err != nil {
			return err
		}
	}
	return nil
}

func (g *gathering[K]) gatherPart(keys []K) error {
	c := g.cache
	giveUpAt, pause := engine.After(c.env.Now(), c.config.LoadTimeout), storeclient.FirstPoll
	var last round[K]
	for cameBy := int64(unaffected); len(keys) > 0; keys = last.handedBack {
		if last.elsewhere {
			if c.env.Now() >= giveUpAt {
				c.counters.Timeouts.Add(int64(len(keys)))
				c.counters.LoadFailures.Add(int64(len(keys)))
				return c.timeoutError()
			}
			c.env.Sleep(g.ctx, pause)
			pause = min(2*pause, storeclient.LastPoll)
		}
		if err := g.ctx.Err(); err != nil {
			return err
		}
		b := g.newBatch(keys)
		b.tries, b.cameBy = last.tries, cameBy
		var err error
		if last, err = g.ask(b); err != nil {
			return err
		}
		cameBy = min(cameBy, c.invalidations.count.Load())
	}
	return nil
}

// ask runs one round, unless the caller's context ends first.
func (g *gathering[K]) ask(b *batch[K]) (round[K], error) {
	c, answered := g.cache, make(chan struct{})
	g.mu.Lock()
	g.round = round[K]{unanswered: len(b.keys), answered: answered, tries: b.tries}
	g.mu.Unlock()
	// A key that dozes is not in the graph of waits, so this edge stands for it.
	if g.caller != nil && c.env.Waits.Begin(g.caller, &b.Node) {
		defer c.env.Waits.End(g.caller, &b.Node)
	}
	b.sendGets()
	select {
	case <-answered:
		return g.round, nil
	case <-g.ctx.Done():
		g.leave()
		for _, key := range b.keys {
			c.keys.Send(key, leftBatch[K]{b})
		}
		return round[K]{}, g.ctx.Err()
	}
}

func (g *gathering[K]) leave() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.left = true
}

func (g *gathering[K]) hasLeft() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.left
}

// note changes what the caller will get, unless it has left.
func (g *gathering[K]) note(change func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.left {
		change()
	}
}

func (g *gathering[K]) answer(key K, value *record[K], err error) {
	g.note(func() {
		if err == nil {
			g.found(key, value)
		} else if g.err == nil && !errors.Is(err, messages.ErrNotFound) {
			g.err = err
		}
		g.countAnswer()
	})
}

func (g *gathering[K]) takeBack(key K, so tries, elsewhere bool) {
	g.note(func() {
		g.handedBack, g.elsewhere = append(g.handedBack, key), g.elsewhere || elsewhere
		g.tries.raiseTo(so)
		g.countAnswer()
	})
}

func (r *round[K]) countAnswer() {
	if r.unanswered--; r.unanswered == 0 {
		close(r.answered)
	}
}

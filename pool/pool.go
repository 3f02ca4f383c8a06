package pool

import (
	"context"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/fifo"
	"github.com/keyactor/keyactor/internal/mailbox"
)

// Pool is the pool actor of one paginator, with its tables.
type Pool[T any] struct {
	env     *engine.Env
	config  Config
	pid     *actor.PID
	mailbox mailbox.Mailbox
	tables  []table[T]

	// Only the actor changes stats, so it reads them without the lock.
	statsMu sync.Mutex
	stats   Stats

	// The rest belongs to the actor, and outlives its restarts.
	dealt    uint64
	released fifo.Queue[*Result[T]]
	// hurrying is true while a sweep is under way that did not wait for its time.
	hurrying bool
	// current and freeing say what a crash has interrupted.
	current any
	freeing *Result[T]
}

// Start makes the tables and spawns the actor. Only this module can call it.
func Start[T any](env *engine.Env, config Config) *Pool[T] {
	p := &Pool[T]{env: env, config: config, tables: newTables[T](config.Tables)}
	p.stats.Tables = int64(len(p.tables))
	p.pid = env.Spawn(nil, "keyactor/"+config.Name+"/pool", actor.PropsFromFunc(p.receive,
		actor.WithMailbox(func() actor.Mailbox { return &p.mailbox })))
	env.Repeat(config.Name, config.SweepInterval, func() time.Duration {
		// The actor logs its own crash, and the next sweep does what this one left.
		_ = p.Sweep(env.Lifetime)
		return config.SweepInterval
	})
	return p
}

// Store sorts a copy of the rows and puts it in the next table. It takes time and
// calls users' code, so it belongs on a worker. Every result must be released.
func (p *Pool[T]) Store(ctx context.Context, rows []T, terms Terms[T]) (*Result[T], error) {
	size := budget{used: terms.Overhead + rowBytes(rows), limit: terms.MaxBytes}
	keys, err := keysOf(ctx, rows, terms.SortKey, size)
	if err != nil {
		return nil, err
	}
	blocks := cut(rows, keys, rank(keys), &p.config)
	if err := size.spend(indexBytes(blocks)); err != nil {
		return nil, err
	}
	return p.enter(&Result[T]{rows: len(rows), bytes: size.used}, blocks)
}

// enter does not give up with a context: no one would release the result.
func (p *Pool[T]) enter(result *Result[T], blocks []*block[T]) (*Result[T], error) {
	s := &store[T]{reply: newReply(), result: result, blocks: blocks}
	p.mailbox.Post(s)
	if err := <-s.reply; err != nil {
		return nil, err
	}
	return result, nil
}

// Release leaves the result to the next sweep. It does not block.
func (p *Pool[T]) Release(result *Result[T]) { p.mailbox.Post(release[T]{result}) }

// Sweep returns once the results released so far have left their tables.
func (p *Pool[T]) Sweep(ctx context.Context) error {
	s := &sweep{reply: newReply()}
	p.mailbox.Post(s)
	select {
	case err := <-s.reply:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Stats describes the tables.
func (p *Pool[T]) Stats() Stats {
	p.statsMu.Lock()
	defer p.statsMu.Unlock()
	return p.stats
}

// Stop stops the actor. Results stay readable; Store and Sweep fail with ErrClosed.
func (p *Pool[T]) Stop() { _ = p.env.Root.StopFuture(p.pid).Wait() }

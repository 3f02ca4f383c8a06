package pool

import (
	"fmt"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/messages"
)

// blocksPerTurn is how much a sweep removes before it lets other messages pass.
const blocksPerTurn = 256

// The actor's messages.
type (
	store[T any] struct {
		reply
		result *Result[T]
		blocks []*block[T]
	}
	release[T any] struct{ result *Result[T] }
	sweep          struct {
		reply
		early, begun bool
		// due is how many results the sweep has yet to free.
		due, freed int
	}
)

// reply takes the first answer to a request. If it is nil, no one listens.
type reply chan error

func newReply() reply { return make(reply, 1) }

func (r reply) answer(err error) {
	select {
	case r <- err:
	default:
	}
}

func refuse(message any, err error) {
	if request, ok := message.(interface{ answer(error) }); ok {
		request.answer(err)
	}
}

func (p *Pool[T]) receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		p.onStarted()
	case *actor.Stopped:
		p.mailbox.Divert(func(message any) { refuse(message, messages.ErrClosed) })
	case *actor.Restarting, *actor.Stopping:
	default:
		p.current = message
		p.handle(message)
		p.current = nil
		p.sweepIfCrowded()
	}
}

func (p *Pool[T]) handle(message any) {
	switch message := message.(type) {
	case *store[T]:
		p.onStore(message)
	case release[T]:
		p.onRelease(message.result)
	case *sweep:
		p.onSweep(message)
	default:
		panic(fmt.Sprintf("unexpected message %T", message))
	}
}

func (p *Pool[T]) onStore(s *store[T]) {
	r := s.result
	r.id, r.table = p.dealt, &p.tables[p.dealt%uint64(len(p.tables))]
	p.dealt++
	r.table.insert(r, s.blocks)
	p.count(r, 1)
	s.answer(nil)
}

func (p *Pool[T]) onRelease(r *Result[T]) {
	if !r.released {
		r.released = true
		p.released.Push(r)
	}
}

// onSweep does one turn of a sweep, and queues the next behind the other mail.
func (p *Pool[T]) onSweep(s *sweep) {
	if !s.begun {
		s.begun, s.due = true, p.released.Len()
	}
	for blocks := 0; s.due > 0 && p.released.Len() > 0; s.due, s.freed = s.due-1, s.freed+1 {
		if blocks >= blocksPerTurn {
			p.mailbox.Post(s)
			return
		}
		blocks += 1 + p.freeOldest()/blockRows
	}
	if s.early {
		p.hurrying = false
	}
	if p.env.Events.Wants(messages.KindSwept) {
		p.env.Events.Publish(&messages.Swept{Paginator: p.config.Name, Tables: len(p.tables), Bytes: p.stats.Bytes, Expired: s.freed})
	}
	s.answer(nil)
}

func (p *Pool[T]) freeOldest() (rows int) {
	r, _ := p.released.Pop()
	p.freeing = r
	r.table.remove(r)
	p.freeing = nil
	p.count(r, -1)
	return r.rows
}

// sweepIfCrowded keeps released rows from piling up past the limits between sweeps.
func (p *Pool[T]) sweepIfCrowded() {
	crowded := p.stats.Rows > p.config.MaxRows || p.stats.Results > p.config.MaxResults || p.stats.Bytes > p.config.MaxBytes
	if crowded && !p.hurrying && p.released.Len() > 0 {
		p.hurrying = true
		p.mailbox.Post(&sweep{early: true})
	}
}

func (p *Pool[T]) count(r *Result[T], sign int64) {
	p.statsMu.Lock()
	defer p.statsMu.Unlock()
	p.stats.Results += sign
	p.stats.Rows += sign * int64(r.rows)
	p.stats.Bytes += sign * r.bytes
	if sign < 0 {
		p.stats.Freed++
	}
}

// onStarted recovers from a crash. The tables need no repair, because a change
// that did not finish was never published.
func (p *Pool[T]) onStarted() {
	crash := p.mailbox.TakeCrash()
	if crash == nil {
		return
	}
	p.env.LogCrash("pool actor restarted", p.config.Name, crash)
	if p.freeing != nil {
		p.released.Push(p.freeing)
	}
	refuse(p.current, crash)
	p.current, p.freeing, p.hurrying = nil, nil, false
}

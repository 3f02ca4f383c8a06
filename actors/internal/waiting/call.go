// Package waiting holds the callers of a key: the reply path of each, the queue
// of those who wait for its work, and the backlog of those who wait for its store.
package waiting

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/keyactor/keyactor/internal/fifo"
	"github.com/keyactor/keyactor/messages"
)

// maxBacklog is how many requests a key holds while it waits for its store.
const maxBacklog = 100_000

var errBacklogFull = fmt.Errorf("%w: %d requests are queued for this key", messages.ErrOverloaded, maxBacklog)

// Request is a message that someone may be waiting on.
type Request interface {
	// Refuse answers with an error, unless the request is answered already.
	Refuse(err error)
}

// Call is the reply path of one request. It carries one answer at most: to a
// goroutine through done, or to an actor through deliver. With neither, no one listens.
type Call[T any] struct {
	Over atomic.Bool
	done chan struct{}
	// deliver must not block. It reports whether the addressee exists.
	deliver func(T, error) bool

	Result T
	Err    error
}

// Listen sets the reply path: deliver, or else a later wait.
func (c *Call[T]) Listen(deliver func(T, error) bool) {
	if c.deliver = deliver; deliver == nil && c.done == nil {
		c.done = make(chan struct{}, 1)
	}
}

// Blank returns a new call that takes over the channel of this one, whose Wait has returned.
func (c *Call[T]) Blank() Call[T] { return Call[T]{done: c.done} }

// Answer reports whether someone got the answer.
func (c *Call[T]) Answer(result T, err error) bool {
	switch {
	case c.Over.Swap(true):
		return false
	case c.deliver != nil:
		return c.deliver(result, err)
	case c.done != nil:
		c.Result, c.Err = result, err
		c.done <- struct{}{}
	}
	return true
}

// Refuse implements [Request].
func (c *Call[T]) Refuse(err error) {
	var none T
	c.Answer(none, err)
}

// GiveUp reports whether the call was still unanswered. It takes no answer afterwards.
func (c *Call[T]) GiveUp() bool { return !c.Over.Swap(true) }

// Wait reports whether the answer came before ctx ended. If it did not, the
// call fails with the context's error and takes no other answer. Call it once.
func (c *Call[T]) Wait(ctx context.Context) (answered bool) {
	if ended := ctx.Done(); ended != nil {
		select {
		case <-c.done:
			return true
		case <-ended:
			if c.GiveUp() {
				c.Err = ctx.Err()
				return false
			}
		}
	}
	<-c.done
	return true
}

// Refuse answers a message with an error if it is a request.
func Refuse(message any, err error) {
	if r, ok := message.(Request); ok {
		r.Refuse(err)
	}
}

// Backlog holds a key's requests, in order, while a worker is at its store.
type Backlog struct{ fifo.Queue[Request] }

// Hold queues the request, or refuses it if the backlog is full.
func (b *Backlog) Hold(r Request) {
	if b.Len() >= maxBacklog {
		r.Refuse(errBacklogFull)
		return
	}
	b.Push(r)
}

// Blocks reports whether a goroutine waits for the answer, and not an actor.
func (c *Call[T]) Blocks() bool { return c.deliver == nil }

package actors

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

// request is a message that someone may be waiting on.
type request interface {
	// refuse answers with an error, unless the request is answered already.
	refuse(err error)
}

// call is the reply path of one request. It carries one answer at most: to a
// goroutine through done, or to an actor through deliver. With neither, no one listens.
type call[T any] struct {
	over atomic.Bool
	done chan struct{}
	// deliver must not block. It reports whether the addressee exists.
	deliver func(T, error) bool

	result T
	err    error
}

// listen sets the reply path: deliver, or else a later wait.
func (c *call[T]) listen(deliver func(T, error) bool) {
	if c.deliver = deliver; deliver == nil {
		c.done = make(chan struct{})
	}
}

// answer reports whether someone got the answer.
func (c *call[T]) answer(result T, err error) bool {
	switch {
	case c.over.Swap(true):
		return false
	case c.deliver != nil:
		return c.deliver(result, err)
	case c.done != nil:
		c.result, c.err = result, err
		close(c.done)
	}
	return true
}

func (c *call[T]) refuse(err error) {
	var none T
	c.answer(none, err)
}

// wait reports whether the answer came before ctx ended. If it did not, the
// call fails with the context's error and takes no other answer.
func (c *call[T]) wait(ctx context.Context) (answered bool) {
	if ended := ctx.Done(); ended != nil {
		select {
		case <-c.done:
		case <-ended:
			if !c.over.Swap(true) {
				c.err = ctx.Err()
				return false
			}
		}
	}
	<-c.done
	return true
}

// refuse answers a message with an error if it is a request.
func refuse(message any, err error) {
	if r, ok := message.(request); ok {
		r.refuse(err)
	}
}

// backlog holds a key's requests, in order, while a worker is at its store.
type backlog struct{ fifo.Queue[request] }

func (b *backlog) hold(r request) {
	if b.Len() >= maxBacklog {
		r.refuse(errBacklogFull)
		return
	}
	b.Push(r)
}

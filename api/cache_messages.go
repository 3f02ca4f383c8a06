package api

import (
	"cmp"
	"context"

	"github.com/keyactor/keyactor/internal/hub"
	"github.com/keyactor/keyactor/messages"
)

func (c *Cache[K, V]) route(message any, sender hub.Sender) bool {
	switch message := message.(type) {
	case *messages.Get:
		c.onGet(message.Key, c.load, sender)
	case *messages.Compute:
		compute := typedFunc[V](message.Func)
		c.onGet(message.Key, func(ctx context.Context, _ K) (V, error) { return compute(ctx) }, sender)
	case *messages.Put:
		c.onPut(*message, sender)
	case *messages.Invalidate:
		deliver := invalidatedReply(message.Key, sender)
		if key, err := c.keyOf(message.Key); err != nil {
			deliver(0, err)
		} else {
			_, _ = c.core.Invalidate(context.Background(), key, deliver)
		}
	default:
		return c.routeWhole(message, sender)
	}
	return true
}

func (c *Cache[K, V]) keyOf(given any) (K, error) {
	key, err := typed[K]("Key", given)
	if err != nil {
		return key, err
	}
	return key, checkKey(key)
}

func (c *Cache[K, V]) onGet(given any, load func(context.Context, K) (V, error), sender hub.Sender) {
	key, err := c.keyOf(given)
	if err != nil {
		sender.Reply(&messages.Value{Key: given, Err: err})
		return
	}
	if c.core.InOrder() {
		if value := c.core.Fresh(key); value != nil {
			sender.Reply(&messages.Value{Key: given, Value: *value})
			return
		}
	}
	c.core.TellGet(key, load, func(value V, err error) bool {
		return sender.Reply(&messages.Value{Key: given, Value: boxed(value, err), Err: err})
	})
}

func (c *Cache[K, V]) onPut(put messages.Put, sender hub.Sender) {
	deliver := func(_ int, err error) bool {
		return sender.Reply(&messages.Value{Key: put.Key, Value: boxed(put.Value, err), Err: err})
	}
	key, keyErr := c.keyOf(put.Key)
	value, valueErr := typed[V]("Value", put.Value)
	if err := cmp.Or(keyErr, valueErr); err != nil {
		deliver(0, err)
		return
	}
	_ = c.core.Set(context.Background(), key, value, deliver)
}

func invalidatedReply(key any, sender hub.Sender) func(int, error) bool {
	return func(count int, err error) bool {
		return sender.Reply(&messages.Invalidated{Key: key, Count: count, Err: err})
	}
}

// typedFunc gives a message's function its type.
func typedFunc[V any](work func(context.Context) (any, error)) func(context.Context) (V, error) {
	return func(ctx context.Context) (none V, err error) {
		if work == nil {
			return none, require(false, "Func is nil")
		}
		result, err := work(ctx)
		if err != nil {
			return none, err
		}
		return typed[V]("the result of Func", result)
	}
}

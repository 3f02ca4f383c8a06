package api

import (
	"cmp"
	"context"
	"time"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/api/internal/convert"
	"github.com/keyactor/keyactor/api/internal/peers"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/messages"
)

func (c *Cache[K, V]) route(message any, sender registry.Sender) bool {
	switch message := message.(type) {
	case *messages.Get:
		c.onGet(message.Key, c.source, message.MaxAge, sender)
	case *messages.Compute:
		c.onGet(message.Key, ownSource[K](typedFunc[V](message.Func)), message.MaxAge, sender)
	case *messages.Put:
		c.onPut(*message, sender)
	case *messages.Invalidate:
		deliver := invalidatedReply(message.Key, sender)
		if key, err := c.keyOf(message.Key); err != nil {
			deliver(0, err)
		} else {
			_, _ = c.core.Core.Invalidate(sender.Context(), key, deliver)
		}
	case *peers.GetEntry:
		key, _ := message.Key.(K)
		source := c.source
		source.MaxAge = message.MaxAge
		tellEntry(c.core, key, source, func(value V) any { return value }, sender)
	case *peers.GetMany:
		if c.fleet == nil {
			return false
		}
		c.onGetMany(message, sender)
	default:
		return c.routeWhole(message, sender)
	}
	return true
}

func (c *Cache[K, V]) keyOf(given any) (K, error) {
	key, err := convert.Field[K]("Key", given)
	if err != nil {
		return key, err
	}
	return key, checkKey(key)
}

func (c *Cache[K, V]) onGet(given any, source cache.Source, maxAge time.Duration, sender registry.Sender) {
	key, err := c.keyOf(given)
	if err != nil {
		sender.Reply(&messages.Value{Key: given, Err: err})
		return
	}
	if c.core.Core.InOrder() {
		if value := c.core.Fresh(key); value != nil {
			sender.ReplyNow(&messages.Value{Key: given, Value: *value})
			return
		}
	}
	source.MaxAge = maxAge
	sender.OnTimeout(c.core.Core.TellRead(sender.Context(), key, onTermsOf(sender, source), func(found cache.Found[K], err error) bool {
		return sender.Reply(&messages.Value{Key: given, Value: boxed(c.core.Value(found), err), Err: err, Stale: found.Stale})
	}))
}

// onTermsOf gives a load the sender's deadline.
func onTermsOf(sender registry.Sender, source cache.Source) cache.Source {
	source.Bounded = !sender.Deadline().IsZero()
	return source
}

func (c *Cache[K, V]) onPut(put messages.Put, sender registry.Sender) {
	key, keyErr := c.keyOf(put.Key)
	value, valueErr := convert.Field[V]("Value", put.Value)
	if _, asGiven := put.Value.(V); !asGiven && put.Value != nil {
		put.Value = value // The reply has the type that a Get's would.
	}
	deliver := func(_ int, err error) bool {
		return sender.Reply(&messages.Value{Key: put.Key, Value: boxed(put.Value, err), Err: err})
	}
	if err := cmp.Or(keyErr, valueErr); err != nil {
		deliver(0, err)
		return
	}
	_ = c.core.Set(sender.Context(), key, value, put.MaxAge, deliver)
}

func invalidatedReply(key any, sender registry.Sender) func(int, error) bool {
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
		return convert.Field[V]("the result of Func", result)
	}
}

package api

import (
	"time"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/api/internal/peers"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/messages"
)

func (m *Memo[A, V]) route(message any, sender registry.Sender) bool {
	switch message := message.(type) {
	case *messages.Get:
		m.onGet(message.Key, message.MaxAge, sender)
	case *messages.Invalidate:
		deliver := invalidatedReply(message.Key, sender)
		if _, key, err := typedKey(m.keys, "Key", message.Key); err != nil {
			deliver(0, err)
		} else {
			_, _ = m.core.Core.Invalidate(sender.Context(), key, deliver)
		}
	case *peers.GetEntry:
		if argument, key, err := typedKey(m.keys, "Key", message.Key); err != nil {
			sender.Reply(&peers.Entry{Err: err})
		} else {
			tellEntry(m.core, key, m.source(argument, message.MaxAge), func(r result[A, V]) any { return r.value }, sender)
		}
	default:
		return m.routeWhole(message, sender)
	}
	return true
}

func (m *Memo[A, V]) onGet(given any, maxAge time.Duration, sender registry.Sender) {
	argument, key, err := typedKey(m.keys, "Key", given)
	if err != nil {
		sender.Reply(&messages.Value{Key: given, Err: err})
		return
	}
	if m.core.Core.InOrder() {
		if r := m.core.Fresh(key); r != nil {
			sender.ReplyNow(&messages.Value{Key: given, Value: r.value})
			return
		}
	}
	sender.OnTimeout(m.core.Core.TellRead(sender.Context(), key, onTermsOf(sender, m.source(argument, maxAge)), func(found cache.Found[string], err error) bool {
		return sender.Reply(&messages.Value{Key: given, Value: boxed(m.core.Value(found).value, err), Err: err, Stale: found.Stale})
	}))
}

package api

import (
	"cmp"

	"github.com/keyactor/keyactor/api/internal/convert"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/messages"
)

func (a *Actors[K, M, R]) route(message any, sender registry.Sender) bool {
	ask, ok := message.(*messages.Ask)
	if ok {
		a.onAsk(*ask, sender)
	}
	return ok
}

func (a *Actors[K, M, R]) onAsk(ask messages.Ask, sender registry.Sender) {
	key, keyErr := convert.Field[K]("Key", ask.Key)
	message, messageErr := convert.Field[M]("Message", ask.Message)
	err := cmp.Or(keyErr, messageErr, checkKey(key))
	if err == nil && ask.ID != "" {
		err = a.checkOnce(ask.ID)
	}
	if err != nil {
		sender.Reply(&messages.Value{Key: ask.Key, Err: err})
		return
	}
	_, _ = a.core.Ask(sender.WhileWaiting(), key, ask.ID, message, func(reply R, err error) bool {
		return sender.Reply(&messages.Value{Key: ask.Key, Value: boxed(reply, err), Err: err})
	})
}

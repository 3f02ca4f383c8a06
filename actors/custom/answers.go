package custom

import (
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

const unheard = "error with no one to reply to"

// answer gives a finished letter's caller the outcome.
func (l *letter[K, S, M, R]) answer() {
	switch {
	case l.isWithdrawn():
		// Whoever withdrew it answers, with the reason.
	case l.failure == nil:
		l.Answer(l.reply, nil)
	case l.Over.Load():
		l.actors.logUnheard(unheard, l.failure)
	default:
		l.Call.Refuse(l.failure)
	}
}

// announce counts a finished letter, and tells the subscribers.
func (a *Actors[K, S, M, R]) announce(l *letter[K, S, M, R]) {
	if l.expired {
		a.announceRemoval(l.key, true)
	}
	if l.purpose == expiring || l.isWithdrawn() {
		return
	}
	if l.ran {
		a.counters.Turns.Add(1)
	}
	if l.replayed {
		a.counters.Replays.Add(1)
	} else if l.failure != nil {
		a.counters.Failures.Add(1)
	}
	if a.env.Events.Wants(messages.KindTurnEnded) {
		a.env.Events.Publish(&messages.TurnEnded{
			Actors: a.config.Name, Key: l.key, ID: l.id, Duration: time.Duration(a.env.Now() - l.startedAt), Replayed: l.replayed, Err: l.failure,
		})
	}
	if l.commits() && l.before.exists && !l.after.exists {
		a.announceRemoval(l.key, false)
	}
}

func (a *Actors[K, S, M, R]) announceRemoval(key K, expired bool) {
	if expired {
		a.counters.Expired.Add(1)
	}
	if a.env.Events.Wants(messages.KindStateRemoved) {
		a.env.Events.Publish(&messages.StateRemoved{Actors: a.config.Name, Key: key, Expired: expired})
	}
}

func (a *Actors[K, S, M, R]) logUnheard(message string, err error) {
	if crash, ok := errors.AsType[*messages.CrashError](err); ok && message != unheard {
		a.env.LogCrash(message, a.config.Name, crash)
	} else if line := a.env.Log.Check(zap.WarnLevel, message); line != nil {
		line.Write(zap.String("name", a.config.Name), zap.String("error", engine.SafeText(err)))
	}
}

package custom

import (
	"context"
	"errors"
	"fmt"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

var (
	errWithdrawn = errors.New("the caller has left")
	errMismatch  = fmt.Errorf("%w: the key has had another message with this ID", messages.ErrMismatch)
)

// Run implements [engine.Job]. All of the user's code runs here.
func (l *letter[K, S, M, R]) Run() {
	a := l.actors
	var ctx context.Context = &l.ctx
	if l.purpose != expiring {
		ctx = l.span.Begin(ctx, a.env, a.config.Name)
	}
	if a.stored != nil {
		if l.claim, l.failure = a.stored.acquire(ctx, l.key, l.isWithdrawn); l.failure != nil {
			return
		}
		if l.failure = a.stored.load(l.claim, l.id, &l.draft); l.failure != nil {
			return
		}
	}
	if l.overdue {
		l.expire()
	}
	if l.purpose != expiring {
		l.failure = l.serve(ctx)
	}
}

func (l *letter[K, S, M, R]) isWithdrawn() bool { return l.phase.Load() == withdrawn }

// expire keeps the state if OnExpire fails, since that may have been its way to safety.
func (l *letter[K, S, M, R]) expire() {
	a := l.actors
	err := engine.Guard(func() error {
		if a.config.OnExpire == nil {
			return nil
		}
		value, err := a.restore(l.before)
		if err != nil {
			return err
		}
		// The deadline of a message that finds the state overdue is not OnExpire's.
		return a.config.OnExpire(&l.ctx.Work, l.key, value)
	})
	if err != nil {
		a.logUnheard("OnExpire failed", err)
		return
	}
	l.before, l.expired = state[S]{}, true
}

// serve replays the letter's receipt, or takes its turn.
func (l *letter[K, S, M, R]) serve(ctx context.Context) (err error) {
	config := &l.actors.config
	var asked fingerprint
	if l.id != "" {
		asked = l.actors.fingerprints.of(l.message)
	}
	if l.prior != nil {
		if l.prior.Asked.contradicts(asked) {
			return errMismatch
		}
		l.reply, err = config.Replies.Decode(string(l.prior.Reply))
		l.replayed = err == nil
		return err
	}
	if err = l.takeTurn(ctx); err != nil || l.id == "" {
		return err
	}
	reply, err := config.Replies.Encode(l.reply)
	if err != nil {
		return fmt.Errorf("the turn does not count, because its reply cannot be kept: %w", err)
	}
	l.receipt = &receipt{ID: []byte(l.id), Asked: asked, Reply: []byte(reply)}
	return nil
}

func (l *letter[K, S, M, R]) takeTurn(ctx context.Context) (err error) {
	a := l.actors
	l.turn.Key = l.key
	if l.before.exists {
		l.turn.State, err = a.restore(l.before)
	} else if a.config.Init != nil {
		l.turn.State, err = a.config.Init(ctx, l.key)
	}
	switch {
	case err != nil:
		return err
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case !l.phase.CompareAndSwap(queued, begun):
		return errWithdrawn
	}
	l.ran = true
	if l.reply, err = a.config.Receive(ctx, &l.turn, l.message); err != nil || l.turn.deleted {
		return err
	}
	if l.after, err = a.keep(l.turn.State); err != nil {
		return fmt.Errorf("the turn does not count, because its state cannot be kept: %w", err)
	}
	return nil
}

// Exited implements [engine.Job]. It ends the claim however the turn has ended.
func (l *letter[K, S, M, R]) Exited(crash *messages.CrashError) {
	a := l.actors
	if crash != nil {
		l.failure = crash
		a.counters.Crashes.Add(1)
		a.env.LogCrash("turn crashed", a.config.Name, crash)
	}
	if l.claim != nil {
		l.save()
	}
	l.span.End(l.failure)
	l.ctx.Cancel(nil)
	if !a.keys.Send(l.key, report[K, S, M, R]{l}) {
		l.Refuse(messages.ErrClosed)
	}
}

func (l *letter[K, S, M, R]) save() {
	a, earned := l.actors, l.receipt
	if !l.commits() {
		earned = nil
	}
	inDoubt, err := a.stored.save(l.claim, l.standing(), earned, l.purpose != expiring || l.overdue)
	if err == nil {
		return
	}
	l.expired = false
	if inDoubt {
		err = a.config.Unknown(fmt.Errorf("the turn may or may not have been saved: %w", err))
	}
	// A replay or a failure has changed nothing, so its answer holds.
	if l.commits() {
		l.failure = err
	}
}

// restore returns a copy of the state that shares nothing with it.
func (a *Actors[K, S, M, R]) restore(s state[S]) (S, error) {
	if a.config.Copy != nil {
		return a.config.Copy(s.value), nil
	}
	return a.config.States.Decode(s.data)
}

// keep returns a turn's copy as the next state. The reply may refer to that copy, so it is copied again.
func (a *Actors[K, S, M, R]) keep(value S) (state[S], error) {
	if a.config.Copy != nil {
		return state[S]{exists: true, value: a.config.Copy(value)}, nil
	}
	data, err := a.config.States.Encode(value)
	return state[S]{exists: true, data: data}, err
}

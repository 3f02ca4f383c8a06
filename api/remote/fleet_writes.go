package remote

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/api/remote/internal/wire"
	"github.com/keyactor/keyactor/messages"
)

// write takes an invalidation to every member. A Put goes to its key's owner, and is an invalidation for the rest.
func (m *member) write(message any, sender registry.Sender) bool {
	f := m.fleet
	whole, err := m.newCall(message, sender)
	switch {
	case errors.Is(err, wire.ErrUnknown), f.host.env.Admit(sender.Context()) != nil:
		return m.Local(message, sender)
	case err != nil:
		sender.Reply(registry.Refusal(message, err))
		return true
	}
	removal, keeper := whole, f.self
	put, isPut := message.(*messages.Put)
	if isPut {
		place, err := m.PlaceOf(put)
		if err != nil {
			return m.Local(message, sender)
		}
		keeper = m.Owner(place)
		removal, _ = m.newCall(&messages.Invalidate{Key: put.Key}, sender) // The key has been encoded once.
	}
	audience := f.audience(m)
	t := &tally{sender: sender, missing: len(audience) + 1}
	if slices.Contains(audience, keeper) {
		sender.Through(t.add).Along(m.Local, removal.message)
	} else {
		sender.Through(t.answer).Along(m.Local, message)
	}
	for _, address := range audience {
		if address != keeper {
			m.tell(address, *removal, t.add, func() { t.add(nil) })
			continue
		}
		// The value is lost with its owner. Kept here after all, it could undo a write that has come meanwhile.
		m.tell(address, *whole, t.answer, func() { t.answer(&messages.Value{Key: put.Key, Value: put.Value}) })
	}
	return true
}

// tell gives took the peer's reply to a write. Where it missed the write, it is emptied now or later.
func (m *member) tell(address string, c call, took func(reply any), missed func()) {
	f := m.fleet
	c.done = func(reply any, refused error) {
		switch err := registry.ErrorIn(reply); {
		case refused == nil && !errors.Is(err, api.ErrClosed) && !errors.Is(err, api.ErrOverloaded):
			took(reply)
		case errors.Is(refused, errNotServed):
			missed()
		case errors.Is(refused, ErrUnreachable):
			f.fallBehind(address, m)
			missed()
		default:
			m.report(address, refused)
			f.empty(address, m, missed)
		}
	}
	f.host.send(address, &c)
}

// EmptyOthers implements [peers.Member].
func (m *member) EmptyOthers() <-chan struct{} {
	audience, done := m.fleet.audience(m), make(chan struct{})
	var missing atomic.Int64
	missing.Store(int64(len(audience)) + 1)
	countDown := func() {
		if missing.Add(-1) == 0 {
			close(done)
		}
	}
	for _, address := range audience {
		m.fleet.empty(address, m, countDown)
	}
	countDown()
	return done
}

// tally gathers the members' replies to one write.
type tally struct {
	sender registry.Sender

	mu      sync.Mutex
	missing int
	removed int
	reply   any
}

// answer takes the reply that the sender gets.
func (t *tally) answer(reply any) {
	t.mu.Lock()
	t.reply = reply
	t.mu.Unlock()
	t.add(reply)
}

func (t *tally) add(reply any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if invalidated, ok := reply.(*messages.Invalidated); ok {
		t.removed += invalidated.Count
	}
	if t.missing--; t.missing > 0 {
		return
	}
	if invalidated, ok := t.reply.(*messages.Invalidated); ok {
		invalidated.Count = t.removed
	}
	t.sender.Reply(t.reply)
}

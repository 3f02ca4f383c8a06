package custom

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

var errLostClaim = fmt.Errorf("%w: the turn was not saved, because its lease ran out and another process took the key", messages.ErrConflict)

// stored keeps the states of actors in a store. Only workers call it.
type stored[K comparable, S any] struct {
	env                *engine.Env
	table              *storeclient.Table
	keys               Encoding[K]
	codec              string
	maxIdle, retention time.Duration
	// awaitsSweep is true if an overdue state must stay in the store for OnExpire.
	awaitsSweep bool
	rivals      rivals
}

// claim is this process's right to a key's next turn.
type claim struct {
	key   []byte
	token string
	// record is as the claim found it, and readAt is when, on the runtime's clock.
	record store.Record
	readAt int64
	// ledger is nil unless the record has been understood.
	ledger *ledger
}

func newStored[K comparable, S, M, R any](a *Actors[K, S, M, R]) *stored[K, S] {
	c := &a.config
	s := &stored[K, S]{
		env: a.env, table: c.Table, keys: c.Keys, codec: c.Codec, maxIdle: c.MaxIdle, retention: c.Retention, awaitsSweep: c.OnExpire != nil,
	}
	s.table.Start(func(change store.Change) {
		if change.Kind == store.ChangedClaim {
			s.rivals.onClaimEnded(string(change.Key), a.env.Now())
		}
	})
	return s
}

// load gives a turn what it starts from.
func (s *stored[K, S]) load(c *claim, id string, into *draft[S]) error {
	found, err := readLedger(&c.record, s.codec)
	if err != nil {
		return s.table.Failed(storeclient.OpDecode, err)
	}
	into.before = state[S]{exists: !found.Stateless, data: string(c.record.Value)}
	into.overdue = into.before.exists && s.overdue(&c.record)
	found.forget(c.record.Now)
	c.ledger = found
	if id != "" {
		if into.prior, err = s.findReceipt(c, id); err != nil || into.prior != nil {
			return err
		}
	}
	return s.makeRoom(c)
}

func (s *stored[K, S]) overdue(record *store.Record) bool {
	return record.Now.Sub(record.CreatedAt) >= s.maxIdle
}

// save ends the claim, and writes the state if the key has been used. After an
// error, inDoubt says whether it may have been written all the same.
func (s *stored[K, S]) save(c *claim, next state[S], earned *receipt, used bool) (inDoubt bool, err error) {
	if c.ledger == nil || next.exists && !used {
		s.giveWay(c)
		return false, nil
	}
	content, err := s.contentOf(c, next, earned)
	if err != nil {
		s.giveWay(c)
		return false, s.table.Failed(storeclient.OpEncode, err)
	}
	// A turn that has run is saved even if its caller has left, or the runtime is closing.
	switch _, err = s.table.Write(context.Background(), content, c.token); {
	case errors.Is(err, store.ErrConflict):
		err = errLostClaim
	case err != nil:
		s.giveWay(c)
		return true, err
	}
	s.table.Forget(c.token)
	return false, err
}

// contentOf returns the key's next record, or its removal if there is nothing to keep.
func (s *stored[K, S]) contentOf(c *claim, next state[S], earned *receipt) (content store.Content, err error) {
	now := c.record.Now.UnixNano() + s.env.Now() - c.readAt
	l := ledger{Stateless: !next.exists, Receipts: c.ledger.Receipts}
	if earned != nil {
		earned.Until = engine.After(now, s.retention)
		l.Receipts = append(l.Receipts, *earned)
	}
	if l.Stateless && len(l.Receipts) == 0 {
		return store.Content{Key: c.key}, nil
	}
	var life time.Duration
	for i := range l.Receipts {
		life = max(life, l.Receipts[i].lifeLeft(now))
	}
	content = store.Content{Key: c.key, State: messages.StateCompleted, Token: c.token, Node: s.env.Node, Codec: s.codec, Version: stateFormat}
	if next.exists {
		content.Value = []byte(next.data)
		content.RawSize = payload.RawSize(content.Value)
		if life = max(life, s.maxIdle); s.awaitsSweep {
			life = engine.Never
		}
	} else {
		content.Version = statelessFormat
	}
	content.MaxAge = storeclient.ToStored(life)
	content.Args, err = packReceipts(l.Receipts)
	return content, err
}

// giveWay ends a claim without a write. If it fails, the lease runs out.
func (s *stored[K, S]) giveWay(c *claim) {
	s.table.Forget(c.token)
	_ = s.table.GiveWay(context.Background(), store.Held{Key: c.key, Token: c.token})
}

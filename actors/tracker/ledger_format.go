package tracker

import (
	"fmt"
	"strings"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// packedValue is a value as stored, so that it is encoded once however often its write is tried.
type packedValue struct {
	bytes   []byte
	rawSize int
}

// whole returns a request as it is stored. Only a completed one needs somewhere to pack its value.
func (l *storeLedger[V]) whole(r *Request[V], value *packedValue) (store.Content, error) {
	content := l.tracker.contentOf(r)
	err := engine.Guard(func() error {
		if r.State == messages.StateCompleted {
			if err := l.pack(r.Value, value); err != nil {
				return err
			}
			content.Value, content.RawSize = value.bytes, int64(value.rawSize)
		}
		return r.Fill(&content)
	})
	if err != nil {
		return content, fmt.Errorf("%w: %w", errUnstorable, l.table.Failed(storeclient.OpEncode, err))
	}
	return content, nil
}

func (l *storeLedger[V]) pack(value V, into *packedValue) error {
	if into.bytes != nil {
		return nil
	}
	raw, note, err := l.tracker.config.Encode(value)
	if err == nil {
		into.rawSize = len(raw)
		into.bytes, err = payload.PackNoted(raw, note)
	}
	return err
}

// contentOf returns a request as it is stored, without its value and its history.
func (t *Tracker[V]) contentOf(r *Request[V]) store.Content {
	content := store.Content{
		Key: []byte(r.ID), State: r.State, Token: r.Token, Node: r.Node,
		Fingerprint: r.Fingerprint, Reason: r.Reason, Codec: t.config.Codec, MaxAge: storeclient.ToStored(t.config.Retention),
	}
	if r.Owner != nil {
		content.Owner = r.Owner.Address + "/" + r.Owner.Id
	}
	return content
}

// unreadable explains a record that cannot be decoded. Only a store has such records.
func (t *Tracker[V]) unreadable(err error) error {
	return t.config.Table.Failed(storeclient.OpDecode, err)
}

// decode fails on a value that it cannot read: to call that a miss would run the request again.
func (l *storeLedger[V]) decode(stored *store.Record) (*Request[V], error) {
	if stored.State == messages.StateUnknown {
		return nil, nil
	}
	r, badHistory := headerOf[V](stored)
	err := engine.Guard(func() error {
		if badHistory != nil && stored.Resumable {
			// To treat it as a request without steps would let a Release forget them.
			return badHistory
		}
		switch stored.State {
		case messages.StateProcessing, messages.StateFailed, messages.StateHalted:
			return nil
		case messages.StateCompleted:
			// Another codec's bytes may well decode, to a wrong value.
			if own := l.tracker.config.Codec; stored.Codec != own {
				return fmt.Errorf("the value was stored with the codec %.40q, and this tracker has %q", stored.Codec, own)
			}
			raw, err := payload.Unpack(stored.Value)
			if err == nil {
				r.Value, err = l.tracker.config.Decode(raw, payload.Note(stored.Value))
			}
			return err
		}
		return fmt.Errorf("a record cannot be in %v", stored.State)
	})
	if err != nil {
		return nil, l.tracker.unreadable(err)
	}
	return r, nil
}

// headerOf returns a request without its value. With an error it has no Progress either.
func headerOf[V any](stored *store.Record) (*Request[V], error) {
	r := &Request[V]{
		ID: string(stored.Key), State: stored.State, Token: stored.Token, Fingerprint: stored.Fingerprint,
		Reason: stored.Reason, Node: stored.Node, Since: stored.CreatedAt, ExpiresAt: stored.ExpiresAt,
		storeAhead: time.Until(stored.Now),
	}
	if address, id, ok := strings.Cut(stored.Owner, "/"); ok {
		r.Owner = actor.NewPID(address, id)
	}
	var err error
	if r.History, err = request.HistoryOf(stored); r.Progress != nil && r.State == messages.StateProcessing {
		// Each step has written the record since.
		r.Since = r.Progress.AttemptBegan
	}
	return r, err
}

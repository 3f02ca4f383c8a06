package operator

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// ChangedError means that a request was no longer as it had been read. It matches messages.ErrConflict.
type ChangedError struct{ Now messages.State }

func (e *ChangedError) Error() string {
	return fmt.Sprintf("the request changed meanwhile, and is now %v; nothing was written", e.Now)
}

// Is reports whether target is messages.ErrConflict.
func (*ChangedError) Is(target error) bool { return target == messages.ErrConflict }

// Resolved returns the request as completed with raw, which is what the named codec would write.
func Resolved(record *store.Record, codecName string, raw []byte) (content store.Content, err error) {
	content = record.Content
	content.State, content.Reason, content.Codec, content.RawSize = messages.StateCompleted, "", codecName, int64(len(raw))
	content.Value, err = payload.Pack(raw)
	return content, err
}

// Released returns what removes the request.
func Released(record *store.Record) store.Content {
	return store.Content{Name: record.Name, Key: record.Key, Kind: record.Kind}
}

// Settle writes only if the request is still as it was read. The new token
// keeps a holder of the claim who turns out to be alive from overwriting it.
func Settle(ctx context.Context, s store.Store, record *store.Record, content store.Content) error {
	content.Token = rand.Text()
	from := []messages.State{record.State, StateOf(record)}
	now, err := s.Write(ctx, store.Write{Content: content, IfToken: record.Token, IfStates: from})
	if errors.Is(err, store.ErrConflict) {
		return &ChangedError{StateOf(&now)}
	}
	return err
}

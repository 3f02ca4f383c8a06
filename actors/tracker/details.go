package tracker

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
)

// details belong to the first request that asks for them. Work passes its context
// on, and the requests that it makes must not take the outer one's details.
type details struct {
	text  string
	owner atomic.Pointer[[2]string]
}

type detailsKey struct{}

// WithDetails returns a context whose next request stores the text with its claim.
func WithDetails(ctx context.Context, text string) context.Context {
	return context.WithValue(ctx, detailsKey{}, &details{text: text})
}

func (t *Tracker[V]) detailsFor(ctx context.Context, id string) (string, error) {
	d, _ := ctx.Value(detailsKey{}).(*details)
	if d == nil || d.text == "" {
		return "", nil
	}
	asker := [2]string{t.config.Name, id}
	switch d.owner.CompareAndSwap(nil, &asker); {
	case *d.owner.Load() != asker:
		return "", nil
	case len(d.text) > request.MaxDetailsSize:
		return "", fmt.Errorf("%w: the details have %d bytes; the limit is %d", messages.ErrInvalid, len(d.text), request.MaxDetailsSize)
	}
	return d.text, t.requireHolder("a request with details")
}

// requireHolder returns an error that names the feature, if the store cannot keep it.
func (t *Tracker[V]) requireHolder(feature string) error {
	if table := t.config.Table; table != nil && !table.CanHold() {
		return fmt.Errorf("%w: %s needs a Store that is a store.Holder, and %T is not", messages.ErrInvalid, feature, table.Store())
	}
	return nil
}

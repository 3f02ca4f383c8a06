package inspector

import (
	"context"
	"fmt"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/operator"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

type storeSource struct {
	store   store.Store
	options Options
}

func (s *storeSource) live(ctx context.Context) *liveView {
	v := &liveView{Subject: "a store", Options: s.options}
	if named, ok := s.store.(fmt.Stringer); ok {
		v.Subject = exact(named.String())
	}
	err := v.Halted.read(func(yield func(haltedRow, error) bool) {
		for r, err := range operator.InState(ctx, s.store, store.Query{Kind: store.KindRequest, NoPayloads: true}, messages.StateHalted) {
			request := spec.Request[any]{ID: string(r.Key), Fingerprint: r.Fingerprint, Reason: operator.ReasonOf(&r), Node: r.Node, Since: r.CreatedAt}
			if !yield(newHaltedRow(r.Name, request, r.Now), err) {
				return
			}
		}
	})
	if v.Halted.finish(); err != nil {
		v.Problems = []string{problem("the halted requests", err)}
	}
	return v
}

func (s *storeSource) contents(ctx context.Context) *contentsView {
	v := &contentsView{}
	if err := v.addStore(ctx, s.store, store.InspectOptions{}, "", s.options); err != nil {
		v.Problems = []string{problem("the contents", err)}
	}
	return v.finish()
}

func (s *storeSource) resolve(ctx context.Context, tracker, id string, value []byte) error {
	record, err := s.halted(ctx, tracker, id)
	if err != nil {
		return err
	}
	var content store.Content
	raw, err := operator.Encode(record, value, record.Codec)
	if err == nil {
		content, err = operator.Resolved(record, record.Codec, raw)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", api.ErrInvalid, err)
	}
	return operator.Settle(ctx, s.store, record, content)
}

func (s *storeSource) release(ctx context.Context, tracker, id string) error {
	record, err := s.halted(ctx, tracker, id)
	if err != nil {
		return err
	}
	return operator.Settle(ctx, s.store, record, operator.Released(record))
}

func (s *storeSource) halted(ctx context.Context, tracker, id string) (*store.Record, error) {
	if tracker == "" || id == "" {
		return nil, fmt.Errorf("%w: the tracker or the ID is missing", api.ErrInvalid)
	}
	record, err := s.store.Get(ctx, tracker, []byte(id))
	if err != nil {
		return nil, err
	}
	if state := operator.StateOf(&record); state != messages.StateHalted {
		return nil, &operator.ChangedError{Now: state}
	}
	return &record, nil
}

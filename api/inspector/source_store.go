package inspector

import (
	"context"
	"fmt"
	"iter"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/storeadmin"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

type storeSource struct {
	store   store.Store
	options Options
}

func (s *storeSource) live() *liveView {
	v := &liveView{Subject: "a store", Options: s.options}
	if named, ok := s.store.(fmt.Stringer); ok {
		v.Subject = exact(named.String())
	}
	return v
}

func (s *storeSource) streams(state messages.State, withSteps bool) []stream {
	return []stream{{open: func(ctx context.Context) iter.Seq2[*sighting, error] {
		return func(yield func(*sighting, error) bool) {
			for c, err := range storeadmin.Cases(ctx, s.store, "", state, withSteps) {
				if !yield(&sighting{c.Case, c.Record.Codec}, err) {
					return
				}
			}
		}
	}}}
}

func (s *storeSource) contents(ctx context.Context) *contentsView {
	v := &contentsView{}
	if err := v.addStore(ctx, s.store, store.InspectOptions{}, "", s.options); err != nil {
		v.Problems = []string{problem("the contents", err)}
	}
	return v.finish()
}

func (s *storeSource) request(ctx context.Context, tracker, id string) (request.Case, request.Receipts, error) {
	record, err := storeadmin.Get(ctx, s.store, tracker, id)
	return storeadmin.CaseOf(&record).Case, request.Peeking(ctx, s.store, tracker, id), err
}

func (s *storeSource) settle(ctx context.Context, tracker, id string, ruling request.Ruling) (messages.State, error) {
	written, err := storeadmin.Rule(ctx, s.store, tracker, id, ruling, func(record *store.Record, ruling *request.Ruling) (err error) {
		var fingerprint string
		ruling.Codec, fingerprint = storeadmin.Format(record, ruling)
		ruling.Result, err = storeadmin.Encode(ruling.Result, ruling.Codec, fingerprint)
		return err
	})
	return written.State, err
}

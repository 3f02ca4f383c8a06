package request

import (
	"context"
	"errors"

	"github.com/keyactor/keyactor/store"
)

// Receipts tells whether a Transactional step has committed, and with what result.
type Receipts func(*Step) (result []byte, committed bool, err error)

// Closing returns final answers about a stored request's steps.
func Closing(ctx context.Context, s store.Store, name, id string) Receipts {
	return asking(ctx, s, name, id, store.Receipts.CloseStep)
}

// Peeking returns the answers so far, and changes nothing.
func Peeking(ctx context.Context, s store.Store, name, id string) Receipts {
	return asking(ctx, s, name, id, store.Receipts.Receipt)
}

func asking(ctx context.Context, s store.Store, name, id string, ask func(store.Receipts, context.Context, store.Step) ([]byte, bool, error)) Receipts {
	return func(step *Step) ([]byte, bool, error) {
		receipts, ok := s.(store.Receipts)
		if !ok {
			return nil, false, errors.New("a step ran in a transaction, and this store cannot look it up: it is not a store.Receipts")
		}
		return ask(receipts, ctx, store.Step{Name: name, Key: []byte(id), Token: step.Token, Label: step.Name})
	}
}

// LookUp brings the Transactional steps that were begun up to date. One without a
// receipt becomes NotDone, unless it may still be running.
func (j *Journal) LookUp(receipts Receipts, stillRunning bool) error {
	for i := range j.Steps {
		s := &j.Steps[i]
		if s.Kind != Transactional || s.Stage != Begun {
			continue
		}
		result, committed, err := receipts(s)
		switch {
		case err != nil:
			return err
		case committed:
			s.Stage, s.Result = Finished, result
		case !stillRunning:
			s.Stage = NotDone
		}
	}
	return nil
}

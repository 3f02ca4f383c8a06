package durable

import (
	"context"

	"github.com/keyactor/keyactor/store"
)

const pruneStep = 1000

// Maintenance returns the steps of one round of maintenance: first those that
// remove the name's expired records, then those that give free space back. Call
// it until more is false. The empty name stands for all.
func Maintenance(s store.Store, name string) func(context.Context) (removed int, more bool, err error) {
	compacter, compacts := s.(store.Compacter)
	pruned := false
	return func(ctx context.Context) (removed int, more bool, err error) {
		if pruned {
			more, err = compacter.Compact(ctx)
			return 0, more, err
		}
		removed, err = s.Prune(ctx, name, pruneStep)
		pruned = err == nil && removed < pruneStep
		return removed, !pruned || compacts, err
	}
}

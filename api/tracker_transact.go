package api

import (
	"cmp"
	"context"

	"github.com/keyactor/keyactor/actors/tracker"
	"github.com/keyactor/keyactor/store"
)

// Transact is [Tracker.Do] for work whose only effects are writes in tx. They
// commit together with the request's outcome, so a crash leaves both or neither,
// and the request never halts. The transactor comes from the tracker's Store.
//
// The work must not commit or roll back. If it returns an error or panics, or if
// ctx ends, the transaction rolls back and the ID is free. After [ErrStore],
// [ErrClosed] or the error of ctx it may have committed: call again to find out.
//
// A panic is [ErrCrashed]. ErrStore also wraps what the database says against the
// commit. A commit whose answer is lost is looked up before the call gives up. An outer
// request halts if it returns a failed commit's error, or that of ctx.
//
// Transact shares its IDs with Do and Track. It replays their outcomes, and gets
// [ErrHalted] for a request that they left halted. Until it commits, other processes
// see no record of it. A transactor for another database is [ErrInvalid].
func Transact[Tx, V any](ctx context.Context, t *Tracker[V], db store.Transactor[Tx], id, fingerprint string,
	work func(context.Context, Tx) (V, error)) (Outcome[V], error) {
	if err := cmp.Or(require(t != nil, "the tracker is nil"), require(work != nil, "work is nil")); err != nil {
		return Outcome[V]{}, err
	}
	r, err := tracker.Transact(ctx, t.core, db, id, fingerprint, work)
	return outcomeOf(r), err
}

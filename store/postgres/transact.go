package postgres

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// lookupTime bounds the look-up of a commit whose answer was lost.
const lookupTime = 5 * time.Second

// lockOf returns the advisory lock that a request's transaction holds. Replicas of
// every version must agree on it.
func (db *database) lockOf(name string, slot []byte) int64 {
	sum := sha256.Sum256(append([]byte(string(db.schema)+"\x00"+name+"\x00"), slot...))
	return int64(binary.BigEndian.Uint64(sum[:])) | 1 // Zero stands for no lock.
}

// Transact implements [store.Transactor].
func (t *transactor[Tx]) Transact(ctx context.Context, name string, key []byte, work func(context.Context, Tx) (store.Content, error)) (store.Record, error) {
	slot, err := sqlstore.Locate(name, key)
	if err != nil {
		return store.Record{}, t.db.Explain(err)
	}
	r := request{t.db.own, name, key, slot, t.db.lockOf(name, slot)}
	for tries := 0; ; tries++ {
		tx, err := t.begin(ctx, r.lock, name, slot)
		if err != nil {
			return store.Record{}, t.db.Explain(err)
		}
		if tx.began > 0 {
			return tx.complete(ctx, r, work)
		}
		tx.end()
		if tx.began == keyTaken {
			return r.processing(), nil
		}
		rec, err := r.read(ctx)
		if err != nil || rec.State != messages.StateUnknown {
			return rec, t.db.Explain(err)
		}
		// An expired row is in the way.
		if err = sqlstore.Vacate(ctx, t.engine, name, key); err == nil && tries > 0 {
			err = sqlstore.Pause(ctx, tries)
		}
		if err != nil {
			return store.Record{}, t.db.Explain(err)
		}
	}
}

// complete runs the work, and commits it with the request's record.
func (tx *transaction[Tx]) complete(ctx context.Context, r request, work func(context.Context, Tx) (store.Content, error)) (store.Record, error) {
	defer tx.end()
	content, err := work(ctx, tx.handle())
	if err != nil {
		tx.end()
		return r.replayOr(ctx, err)
	}
	content.Name, content.Key = r.name, r.key
	row, err := sqlstore.Completed(&content, guessedNow)
	if err == nil {
		err = tx.seal(ctx)
	}
	if err != nil {
		return store.Record{}, r.db.Explain(err)
	}
	now, err := tx.commitAfter(tx.life, statement{r.db.completeSQL, completeArgs(tx.began, &row)})
	tx.end()
	switch err = blameWork(err); {
	case err == nil:
		if row.CreatedAt = now; row.PruneAt != 0 {
			row.PruneAt += now - guessedNow
		}
		return sqlstore.Standing(&row, r.name, r.key, now), nil
	case errors.Is(err, errEndedByWork):
		return store.Record{}, r.db.Explain(err)
	case refused(err):
		return r.replayOr(ctx, r.db.Explain(err))
	}
	return r.settle(ctx, err)
}

func completeArgs(began int64, r *sqlstore.Row) []any {
	_, tags := (&sqlstore.Target{Action: sqlstore.Insert, New: *r}).TagChanges()
	return []any{
		began, rand.Int64N(1 << 62), r.Name, r.Slot, r.LongKey(), r.Args, r.Value, strings.Trim(fmt.Sprint(tags), "[]"),
		r.Kind, r.State, r.Permanent, r.MaxAge, r.MaxIdle, r.PruneAt, r.ArgsSize, r.ValueSize, r.RawSize,
		r.Token, r.Node, r.Owner, r.Fingerprint, r.Reason, r.Codec, r.Version, r.Tags,
	}
}

// A request is looked up on the store's own connections, outside its transaction.
type request struct {
	db        *database
	name      string
	key, slot []byte
	lock      int64
}

func (r request) read(ctx context.Context) (store.Record, error) {
	row, now, err := r.db.Read(ctx, r.name, r.slot)
	if err != nil {
		return store.Record{}, err
	}
	return sqlstore.Standing(&row, r.name, r.key, now), nil
}

func (r request) processing() store.Record {
	return store.Record{Content: store.Content{Name: r.name, Key: r.key, Kind: store.KindRequest, State: messages.StateProcessing}}
}

// replayOr follows a rollback. A duplicate that got in first may be what made the
// work or the insert fail, and then its record is the answer.
func (r request) replayOr(ctx context.Context, failure error) (store.Record, error) {
	ctx, cancel := context.WithTimeout(ctx, r.db.lookupTime)
	defer cancel()
	if rec, err := r.read(ctx); err == nil && rec.State != messages.StateUnknown {
		return rec, nil
	}
	return store.Record{}, failure
}

// settle finds out what became of a commit that got no answer. The transaction
// holds the key's lock to its end, so a read after that lock was free is final.
func (r request) settle(ctx context.Context, lost error) (store.Record, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), r.db.lookupTime)
	defer cancel()
	defer context.AfterFunc(r.db.life, cancel)()
	obstacle := errors.New("the transaction has not ended on the server")
	for tries := 0; sqlstore.Pause(ctx, tries) == nil; tries++ {
		free, err := r.db.number(ctx, "SELECT pg_try_advisory_xact_lock_shared($1)::int::bigint", r.lock)
		var rec store.Record
		if err == nil {
			rec, err = r.read(ctx)
		}
		switch {
		case err == nil && rec.State != messages.StateUnknown:
			return rec, nil
		case err == nil && free == 1:
			return store.Record{}, r.db.Explain(fmt.Errorf("the transaction did not commit: %w", lost))
		case err != nil && ctx.Err() == nil:
			obstacle = err
		}
	}
	return store.Record{}, r.db.Explain(fmt.Errorf("the outcome is unknown: the commit got no answer (%w), and looking it up failed: %w", lost, obstacle))
}

package redis

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// guessedNow is the time that a guess is decided at. write.lua moves it to the present.
const guessedNow = 1

const (
	// maxMembers bounds what one script changes in the index, since an entry can have
	// thousands of tags. The edit that crosses it is included.
	maxMembers = 1 << 15
	// maxOwedKey bounds how far the log can take a server past its maxmemory.
	maxOwedKey = 1 << 10
)

// Apply takes two round trips for any number of targets: the second writes only the
// records that are still as the first found them. Targets with a guess need no first.
func (db *database) Apply(ctx context.Context, targets []*sqlstore.Target) error {
	db.sweepIfDue(ctx)
	under := db.mark.Load()
	writing, edits, err := db.decide(ctx, under, targets)
	if err != nil || len(edits) == 0 {
		return forBatcher(err)
	}
	now, refused, err := db.write(ctx, under, edits, false)
	if errors.Is(err, errNewEpoch) {
		for _, target := range writing {
			target.Retry()
		}
		return nil
	} else if err != nil {
		return forBatcher(err)
	}
	for i, target := range writing {
		if len(refused) > 0 && refused[0] == i {
			target.Retry()
			refused = refused[1:]
		} else if edits[i].action == stamp {
			guess := target.Old
			target.Decide(&guess, now) // The same decision, with the times that were written.
		}
	}
	return nil
}

func forBatcher(err error) error {
	_, damaged := errors.AsType[sqlstore.RolledBack](err)
	switch {
	case err == nil || damaged:
		return err
	case says(err, serverFull): // What is owed among the batch can still be made.
		return sqlstore.RolledBack{Err: err}
	case !answered(err) || says(err, "READONLY"):
		return sqlstore.Interrupted{Err: err}
	}
	return err
}

// decide returns the targets that have something to write, each with its edit.
// Those past maxMembers stay undecided, and so join a later batch.
func (db *database) decide(ctx context.Context, under *mark, targets []*sqlstore.Target) (writing []*sqlstore.Target, edits []edit, err error) {
	writing, edits = make([]*sqlstore.Target, 0, len(targets)), make([]edit, 0, len(targets))
	members := 0
	add := func(target *sqlstore.Target, e edit) {
		e.owed, members = isOwed(target), members+len(e.gained)+len(e.lost)
		if writing, edits = append(writing, target), append(edits, e); isEntry(&target.New) {
			db.unswept.Add(int64(len(e.gained)))
		}
	}
	var unknown []*sqlstore.Target
	var wants []want
	for _, target := range targets {
		if members >= maxMembers {
			return writing, edits, nil
		} else if row, ok := target.Guess(); ok {
			target.Decide(&row, guessedNow)
			add(target, guessedEdit(target, under.epoch))
		} else {
			unknown, wants = append(unknown, target), append(wants, want{address{target.Name, target.Slot}, target.Payload})
		}
	}
	err = db.load(ctx, wants, func(i int, old *stored, read *reading) bool {
		target := unknown[i]
		target.Decide(&old.Row, read.now)
		if target.VacateFirst(read.now); read.mark.text != under.text && target.Writes() {
			target.Retry()
		} else if target.Writes() {
			add(target, db.editOf(target, old, read))
		}
		return members < maxMembers
	})
	return writing, edits, err
}

// isOwed reports whether a write invalidates, or belongs to work that was let in before.
// To refuse those would leave stale copies in other replicas, and lose outcomes.
func isOwed(target *sqlstore.Target) bool {
	before, after := &target.Old, &target.New
	switch {
	case target.Action == sqlstore.Insert,
		target.Action == sqlstore.Update && !bytes.Equal(before.Token, after.Token),
		target.Action == sqlstore.Replace && (isEntry(before) || isEntry(after)):
		return false
	}
	return !slices.ContainsFunc(target.Changes, func(c store.Change) bool { return len(c.Key) > maxOwedKey })
}

func guessedEdit(target *sqlstore.Target, epoch uint64) edit {
	row := target.New
	e := edit{at: address{target.Name, target.Slot}, action: stamp, pruneAt: row.PruneAt, ttl: ttlOf(&row, guessedNow)}
	e.record = encode(&row, epoch)[revisionAt:]
	var before []string
	if target.Old.Exists() {
		e.guard, e.guardAt = bareClaim(epoch, target.Old.Token), epochAt
		before = e.at.members(&sqlstore.Row{State: target.Old.State, LeaseEnd: guessedNow})
	}
	row.PruneAt = 0 // Only the script knows the due members.
	e.reindex(before, e.at.members(&row))
	e.changes = encodeChanges(target.Changes)
	return e
}

func (db *database) editOf(target *sqlstore.Target, old *stored, read *reading) edit {
	e, row := guarded(old), &target.New
	e.changes = encodeChanges(target.Changes)
	switch target.Action {
	case sqlstore.Keep:
		return e
	case sqlstore.Insert, sqlstore.Replace:
		e.action, e.record = set, encode(row, read.mark.epoch)
	case sqlstore.Update:
		e.action, e.record, e.oldHeadSize = splice, encodeHead(row, read.mark.epoch, old.argsLength, 0), old.headSize
		if int64(len(e.record)) == old.headSize {
			e.action = overwrite
		}
	case sqlstore.Remove:
		if e.action = remove; !isEntry(&old.Row) {
			e.others = [][]any{{"UNLINK", db.keys.receipts(e.at)}}
		}
	}
	e.ttl = ttlOf(row, read.now)
	e.reindex(old.members(), e.at.members(row))
	return e
}

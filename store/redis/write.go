package redis

import (
	"context"
	_ "embed"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

//go:embed write.lua
var writeSource string

var writeScript = newScript(writeSource, true)

// An action is what write.lua does to a record.
type action byte

const (
	keep      action = iota
	set              // store the record
	stamp            // the same for a guess, whose times and due member the script fills in
	overwrite        // store a head over one of the same size
	splice           // store a head before the old payload
	remove
)

// An edit is made, with all its parts, only if the record passes its guard.
type edit struct {
	at address
	// guard is what the record must have at guardAt. If it is empty, the key must not exist.
	guard   []byte
	guardAt byte

	action action
	record []byte
	// oldHeadSize is for splice, and pruneAt for stamp.
	oldHeadSize, pruneAt int64
	// ttl is in milliseconds, with zero for none.
	ttl int64

	gained, lost []string
	changes      [][]byte
	// others are further commands, whose second word is their key.
	others [][]any
	// owed edits are made even on a full server.
	owed bool
}

// guarded returns an edit that needs the record to be still as it was read.
func guarded(old *stored) edit {
	return edit{at: old.address(), guard: old.revision, guardAt: revisionAt}
}

// Each entry has a time to live, so that a volatile policy may evict it. That
// ends well after its expiry, since a hit that is reported late may yet revive it.
const (
	ttlMargin  = time.Hour
	endlessTTL = 100 * 365 * 24 * time.Hour
)

func ttlOf(row *sqlstore.Row, now int64) int64 {
	switch {
	case !isEntry(row):
		return 0
	case row.PruneAt == 0:
		return endlessTTL.Milliseconds()
	}
	return max(row.PruneAt-now, 0)/1000 + ttlMargin.Milliseconds()
}

// reindex sets the members that the edit loses and gains.
func (e *edit) reindex(before, after []string) {
	slices.Sort(before)
	slices.Sort(after)
	e.gained, e.lost = after[:0], before[:0]
	for len(before) > 0 || len(after) > 0 {
		switch {
		case len(after) == 0 || len(before) > 0 && before[0] < after[0]:
			e.lost, before = append(e.lost, before[0]), before[1:]
		case len(before) == 0 || after[0] < before[0]:
			e.gained, after = append(e.gained, after[0]), after[1:]
		default:
			before, after = before[1:], after[1:]
		}
	}
}

// errNewEpoch means that nothing was written, since the index is not the one that the edits were made for.
var errNewEpoch = errors.New("the index was lost meanwhile")

// write returns the server's time, and the places of the edits that were refused.
func (db *database) write(ctx context.Context, under *mark, edits []edit, allOrNone bool) (now int64, refused []int, err error) {
	if under.text == "" {
		if err := db.establish(ctx); err != nil {
			return 0, nil, err
		}
		return 0, nil, errNewEpoch
	}
	keys, args := db.writeArgs(under, edits, allOrNone)
	reply, err := db.eval(ctx, writeScript, keys, args...)
	if err != nil {
		return 0, nil, err
	}
	if found, err := db.see(text(reply[1])); err != nil {
		return 0, nil, err
	} else if found.text != under.text {
		return 0, nil, errNewEpoch
	}
	for _, n := range reply[2:] {
		refused = append(refused, int(number(n))-1)
	}
	return number(reply[0]), refused, nil
}

func (db *database) writeArgs(under *mark, edits []edit, allOrNone bool) (keys []string, args []any) {
	keys = append(make([]string, 0, 2+len(edits)), db.keys.index, db.keys.log)
	for i := range edits {
		keys = append(keys, db.keys.record(edits[i].at))
	}
	allOwed := !slices.ContainsFunc(edits, func(e edit) bool { return !e.owed })
	plan := make(numbers, 0, 40*(1+len(edits))).long(len(edits)).flag(allOrNone).flag(allOwed)
	plan = plan.long(len(db.keys.prefix) + 2).long(sqlstore.PageBytes).long(logLength)

	args = append(make([]any, 0, 2+4*len(edits)), under.text, nil)
	for i := range edits {
		args = append(args, edits[i].guard)
	}
	for i := range edits {
		e := &edits[i]
		args = append(args, e.record)
		for _, members := range [...][]string{e.gained, e.lost} {
			for j := range members {
				args = append(args, &members[j])
			}
		}
		for _, change := range e.changes {
			args = append(args, change)
		}
		othersAt := len(args)
		for _, command := range e.others {
			args, keys = append(append(args, len(command)), command...), append(keys, text(command[1]))
		}
		plan = binary.BigEndian.AppendUint16(append(plan, byte(e.action), e.guardAt), uint16(len(e.at.name)))
		plan = plan.long(len(e.gained)).long(len(e.lost)).long(len(e.changes)).long(len(args) - othersAt).long(int(e.oldHeadSize))
		plan = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(plan, uint64(e.pruneAt)), uint64(e.ttl))
	}
	args[1] = []byte(plan)
	return keys, args
}

// numbers are packed for Lua's struct.unpack.
type numbers []byte

func (b numbers) long(n int) numbers { return binary.BigEndian.AppendUint32(b, uint32(n)) }

func (b numbers) flag(on bool) numbers {
	if on {
		return append(b, 1)
	}
	return append(b, 0)
}

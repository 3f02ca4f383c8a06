package redis

import (
	"context"
	"errors"

	goredis "github.com/redis/go-redis/v9"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// A record that the server evicts leaves its members in the index, which would grow
// without end. A sweep draws members at random, and discards the stale ones.
const (
	// sweepEvery is how many members entries add between sweeps. The rounds of one
	// sweep can discard twice as many, so it keeps up with any number of writers.
	sweepEvery  = 1024
	sweepSize   = 128
	sweepRounds = 2 * sweepEvery / sweepSize
	// A sweep goes on while more than one in so many members is stale.
	tolerated = 8
)

// litter collects edits that discard stale members. Their guards spare a member
// whose record has come back since.
type litter struct {
	edits []edit
	under *mark
}

func (l *litter) add(member string, s *stored, read *reading) {
	if l.under == nil {
		l.under = read.mark
	}
	e := guarded(s)
	if e.lost = []string{member}; !s.Exists() {
		e.lost = append(e.lost, e.at.member(sqlstore.All, 0), e.at.member(sqlstore.Claimed, 0))
	}
	l.edits = append(l.edits, e)
}

func (db *database) discard(ctx context.Context, l *litter) error {
	if len(l.edits) == 0 {
		return nil
	}
	if _, _, err := db.write(ctx, l.under, l.edits, false); !errors.Is(err, errNewEpoch) {
		return err
	}
	return nil
}

// sweep does one round, and reports whether another is worth it.
func (db *database) sweep(ctx context.Context) (more bool, err error) {
	members, err := ask(ctx, db, goredis.NewStringSliceCmd(ctx, "zrandmember", db.keys.index, sweepSize))
	if err != nil {
		return false, err
	}
	var litter litter
	err = db.follow(ctx, members, false, func(member string, s *stored, stale bool, read *reading) bool {
		if stale {
			litter.add(member, s, read)
		}
		return true
	})
	if err == nil {
		err = db.discard(ctx, &litter)
	}
	return err == nil && len(litter.edits)*tolerated > len(members), err
}

// sweepIfDue makes writers pay for the sweep, so that they cannot outrun it.
func (db *database) sweepIfDue(ctx context.Context) {
	if db.unswept.Load() < sweepEvery {
		return
	}
	due := db.unswept.Swap(0)
	for rounds, more := due*sweepRounds/sweepEvery, true; rounds > 0 && more; rounds-- {
		more, _ = db.sweep(ctx) // The write that follows meets the same fault, and Tidy reports it.
	}
}

// Tidy implements sqlstore.Backend.
func (db *database) Tidy(ctx context.Context) (more bool, err error) {
	untrimmed, err := db.trimLog(ctx)
	if err != nil {
		return false, err
	}
	more, err = db.sweep(ctx)
	return more || untrimmed, err
}

package redis

import (
	"context"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	goredis "github.com/redis/go-redis/v9"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// list returns up to n members. As in ZRANGEBYLEX, a bound begins with [ or (.
func (db *database) list(ctx context.Context, from, to string, n int) ([]string, error) {
	return ask(ctx, db, goredis.NewStringSliceCmd(ctx, "zrangebylex", db.keys.index, from, to, "limit", 0, n))
}

// follow visits the record of each member, until visit returns false. A member is
// stale if its record is gone, or has changed since the member was listed.
func (db *database) follow(ctx context.Context, members []string, whole bool, visit func(member string, s *stored, stale bool, r *reading) bool) error {
	wants, known := make([]want, 0, len(members)), make([]string, 0, len(members))
	for _, member := range members {
		if at, ok := addressOf(member); ok {
			wants, known = append(wants, want{at, whole}), append(known, member)
		}
	}
	return db.load(ctx, wants, func(i int, s *stored, read *reading) bool {
		return visit(known[i], s, !slices.Contains(s.members(), known[i]), read)
	})
}

func ranked(lead string, rank int64) string {
	return string(binary.BigEndian.AppendUint64([]byte(lead), uint64(rank)))
}

// bounds returns the range of the index that a page walks.
func (db *database) bounds(ctx context.Context, p *sqlstore.Page) (from, to string, err error) {
	from = lead(p.Name, p.Path)
	if p.Path == sqlstore.Tagged {
		from = ranked(from, p.Tag)
	}
	if to = beyond(from); p.Path == sqlstore.Due {
		read, err := db.fetch(ctx, nil)
		if err != nil {
			return "", "", err
		}
		to = ranked(from, read.now+1)
	}
	return "[" + from + string(p.From), "(" + to, nil
}

// maxDueLists bounds one step of pruning where most records have been evicted.
const maxDueLists = 16

// Page implements sqlstore.Backend. It asks for a bounded part of the index at a time.
func (db *database) Page(ctx context.Context, p sqlstore.Page) (rows []sqlstore.Row, now int64, err error) {
	from, to, err := db.bounds(ctx, &p)
	if err != nil {
		return nil, 0, err
	}
	weight, n := 0, min(p.Limit, sqlstore.PageRows)
	hasRoom := func() bool { return len(rows) < p.Limit && weight < sqlstore.PageBytes }
	for lists := 0; hasRoom() && (p.Path != sqlstore.Due || lists < maxDueLists); lists++ {
		members, err := db.list(ctx, from, to, n)
		if err != nil {
			return nil, 0, err
		}
		var litter litter
		err = db.follow(ctx, members, p.Payloads, func(member string, s *stored, stale bool, read *reading) bool {
			if now = read.now; stale && p.Path == sqlstore.Due {
				litter.add(member, s, read)
			} else if !stale && passes(&p, &s.Row, now) {
				rows, weight = append(rows, s.Row), weight+s.Weight()
			}
			return hasRoom()
		})
		if err == nil {
			err = db.discard(ctx, &litter)
		}
		if err != nil || len(members) < n {
			return rows, now, err
		}
		from, n = "("+members[n-1], sqlstore.PageRows
	}
	return rows, now, nil
}

func passes(p *sqlstore.Page, row *sqlstore.Row, now int64) bool {
	return (p.Kind == 0 || row.Kind == p.Kind) && (p.State == 0 || row.State == p.State || row.LeaseEnd != 0) &&
		(p.Path != sqlstore.BySize || row.PruneAt == 0 || row.PruneAt > now)
}

// NextName implements sqlstore.Backend.
func (db *database) NextName(ctx context.Context, after string) (string, error) {
	members, err := db.list(ctx, "["+after+"\x01", "+", 1)
	if err != nil || len(members) == 0 {
		return "", err
	}
	name, _, _ := strings.Cut(members[0], "\x00")
	return name, nil
}

// Sample implements sqlstore.Backend. It draws one member from each of n equal
// parts of the name's list, by rank.
func (db *database) Sample(ctx context.Context, name string, n int) (rows []sqlstore.Row, total, now int64, err error) {
	all := lead(name, sqlstore.All)
	before := goredis.NewIntCmd(ctx, "zlexcount", db.keys.index, "-", "("+all)
	within := goredis.NewIntCmd(ctx, "zlexcount", db.keys.index, "["+all, "("+beyond(all))
	if err := db.send(ctx, before, within); err != nil {
		return nil, 0, 0, err
	}
	total = within.Val()
	parts := min(int64(n), total)
	var members []string
	for part := int64(0); part < parts; {
		var draws []goredis.Cmder
		for ; part < parts && len(draws) < sqlstore.PageRows; part++ {
			first, next := part*total/parts, (part+1)*total/parts
			rank := before.Val() + first + rand.N(next-first)
			draws = append(draws, goredis.NewStringSliceCmd(ctx, "zrange", db.keys.index, rank, rank))
		}
		if err := db.send(ctx, draws...); err != nil {
			return nil, 0, 0, err
		}
		for _, draw := range draws {
			members = append(members, draw.(*goredis.StringSliceCmd).Val()...)
		}
	}
	// The ranks move while others write.
	members = slices.DeleteFunc(members, func(member string) bool { return !strings.HasPrefix(member, all) })
	slices.Sort(members)
	members = slices.Compact(members)
	err = db.follow(ctx, members, false, func(_ string, s *stored, stale bool, read *reading) bool {
		if now, s.Key = read.now, nil; !stale {
			rows = append(rows, s.Row)
		}
		return true
	})
	if int64(len(members)) == total {
		return rows, int64(len(rows)), now, err
	}
	live := math.Round(float64(total) * float64(len(rows)) / float64(max(len(members), 1)))
	return rows, max(int64(live), int64(len(rows))+1), now, err
}

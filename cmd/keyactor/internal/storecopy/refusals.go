package storecopy

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/keyactor/keyactor/store"
)

// A Refusal is an error that says what to do before copying again.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// ErrSameStore means that FROM and TO are one store.
var ErrSameStore = errors.New("FROM and TO are the same store")

const (
	// probeName is for calls that need a name, and leave no record under it.
	probeName = "keyactor copy"
	// maxSkew bounds how much earlier or later a record expires for having been copied.
	maxSkew = time.Minute
	// maxListed is how many conflicts a refusal names.
	maxListed = 10
)

func describe(r *store.Record) string { return fmt.Sprintf("%.200q of %.200q", r.Key, r.Name) }

func clockOf(ctx context.Context, s Store) (time.Time, error) {
	record, err := s.Get(ctx, probeName, nil)
	return record.Now, err
}

// refuseLeases looks under the name, or under all if that is empty.
func refuseLeases(ctx context.Context, s Store, side, name string) error {
	var live int
	var last store.Record
	for record, err := range s.Scan(ctx, store.Query{Name: name, Claimed: true, NoPayloads: true}) {
		if err != nil {
			return err
		}
		if record.Kind != store.KindEntry && record.Leased() {
			if live++; record.LeaseEnd.After(last.LeaseEnd) {
				last = record
			}
		}
	}
	if live == 0 {
		return nil
	}
	return Refusal(fmt.Sprintf("%s has live requests: %d, such as %s on node %.200q; stop the services that use it, and copy again. If they have died, the leases end in %v",
		side, live, describe(&last), last.Node, last.LeaseEnd.Sub(last.Now).Truncate(time.Second)+time.Second))
}

// refuseActivity also finds a request that began in a part of FROM that a pass had left behind.
func (m *Move) refuseActivity(ctx context.Context) error {
	quiet, err := m.from.Quiet(ctx, m.began)
	if err != nil || quiet {
		return err
	}
	return Refusal("FROM has live requests: one has begun or changed during the copy, or a transaction is open; stop the services that use it, and copy again")
}

func changed(r *store.Record) error {
	return Refusal(fmt.Sprintf("FROM has live requests: %s has begun or changed during the copy; stop the services that use it, and copy again", describe(r)))
}

// refuseSameStore logs a change in TO, and looks for it in FROM. No comparison of
// locations would see through another host name, a pooler or a mount.
func (m *Move) refuseSameStore(ctx context.Context) error {
	_, before, err := m.from.Changes(ctx, "")
	if err != nil {
		return err
	}
	key := rand.Text()
	if _, err := m.to.Delete(ctx, store.Delete{Name: probeName, Key: []byte(key)}); err != nil {
		return err
	}
	// Asking for changes where there are none would wait for one.
	if _, after, err := m.from.Changes(ctx, ""); err != nil || after == before {
		return err
	}
	changes, _, err := m.from.Changes(ctx, before)
	if slices.ContainsFunc(changes, func(c store.Change) bool { return string(c.Key) == key }) {
		return ErrSameStore
	}
	return err
}

// refuseSkew exists because times are copied as they are, and each store goes by its own clock.
func (m *Move) refuseSkew(ctx context.Context) error {
	from, err := clockOf(ctx, m.from)
	if err != nil {
		return err
	}
	to, err := clockOf(ctx, m.to)
	if skew := to.Sub(from).Abs(); err == nil && skew > maxSkew {
		return Refusal(fmt.Sprintf("the clocks of FROM and TO differ by %v, so requests would expire at the wrong time; the limit is %v", skew.Round(time.Second), maxSkew))
	}
	return err
}

// conflicts counts them all, and describes the first few.
type conflicts struct {
	count int
	lines []string
}

func (c *conflicts) add(p *pair) {
	if c.count++; c.count <= maxListed {
		c.lines = append(c.lines, fmt.Sprintf("  %s: %s in FROM, %s in TO", describe(&p.to.Record), stateOf(&p.from), stateOf(&p.to)))
	}
}

func stateOf(c *store.Copy) string {
	switch {
	case !exists(c):
		return "gone"
	case isEntry(c):
		return "a cache's entry"
	case isState(c):
		return "an actor's state of " + c.CreatedAt.UTC().Format(time.RFC3339)
	}
	return fmt.Sprintf("%v at %s", c.State, c.CreatedAt.UTC().Format(time.RFC3339))
}

func (c *conflicts) refusal() error {
	if c.count == 0 {
		return nil
	}
	if c.count > maxListed {
		c.lines = append(c.lines, fmt.Sprintf("  and %d more", c.count-maxListed))
	}
	return Refusal(fmt.Sprintf("FROM and TO have conflicting requests: %d\n%s\nRelease each where it is wrong, or pass --keep-conflicts to keep what TO has",
		c.count, strings.Join(c.lines, "\n")))
}

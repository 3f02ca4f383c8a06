package sqlstore

import (
	"bytes"
	"slices"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// An edit is one rule to apply to one row. The rule may run several times,
// and only the result of the run that was committed counts.
type edit struct {
	name   string
	slot   []byte
	rule   rule
	weight int
	// payload asks for the row to be read with its Args and Value.
	payload bool
	// guess is set until the first try, if the row is likely to be absent or a bare claim.
	guess *guess

	done bool
	// locked is set if the latest try found the row locked.
	locked bool
	result result
}

// A guess is the token of a bare claim: a row in StateProcessing without tags,
// bars or waiters. The empty token stands for an absent row.
type guess struct{ token string }

type rule func(c *Target, now int64) result

type result struct {
	record store.Record
	// whole means that the record must come with its payload.
	whole    bool
	conflict bool
	counted  bool
}

// Action is what a backend has to do to a row.
type Action int

// The actions.
const (
	Keep    Action = iota
	Insert         // add New, with its key and payload
	Update         // write the head of New
	Replace        // write the head and the payload of New
	Remove
)

// Target gathers a batch's edits of one row, so that it is read and written once.
type Target struct {
	Name string
	Slot []byte
	// Payload asks for the row to be read with its Args and Value.
	Payload bool

	// Decide sets the rest. Changes are logged in the commit that takes the Action.
	Old, New Row
	Action   Action
	Changes  []store.Change
	Durable  bool

	edits             []*edit
	changed, replaced bool
	decided, locked   bool
}

func gather(calls []*call) []*Target {
	type address struct{ name, slot string }
	targets := make([]*Target, 0, len(calls))
	byAddress := make(map[address]*Target, len(calls))
	for _, call := range calls {
		for _, e := range call.edits {
			at := address{e.name, string(e.slot)}
			c := byAddress[at]
			if c == nil {
				c = &Target{Name: e.name, Slot: e.slot}
				byAddress[at], targets = c, append(targets, c)
			}
			c.edits = append(c.edits, e)
			c.Payload = c.Payload || e.payload
		}
	}
	return targets
}

// Guess returns, once, what the row probably is. A backend may Decide on that
// without reading, if it writes the decision only where the guess is right. Such
// a decision inserts or replaces the row, and is the same at any time, except
// that its CreatedAt, LeaseEnd and PruneAt move with the time.
func (c *Target) Guess() (row Row, ok bool) {
	g := c.edits[0].guess
	for _, e := range c.edits {
		e.guess = nil
	}
	if g == nil || len(c.edits) > 1 {
		return Row{}, false
	}
	if g.token != "" {
		row.State, row.Token = int64(messages.StateProcessing), []byte(g.token)
	}
	return row, true
}

// Decide runs the edits on the row as it was read.
func (c *Target) Decide(old *Row, now int64) {
	*c = Target{Name: c.Name, Slot: c.Slot, Payload: c.Payload, edits: c.edits, Old: *old, New: *old}
	c.New.reveal()
	for _, e := range c.edits {
		e.result = e.rule(c, now)
		if e.result.whole && !c.Payload && !c.replaced {
			// Payloads are large and conflicts rare, so this one is read again.
			e.payload = true
			c.Changes, c.Durable = nil, false
			return
		}
		if rec := &e.result.record; len(c.edits) > 1 {
			rec.Args, rec.Value = bytes.Clone(rec.Args), bytes.Clone(rec.Value)
		}
	}
	c.decided = true
	c.New.PruneAt = c.New.pruneAt()
	c.New.disguise()
	switch was, is := c.Old.Exists(), c.New.Exists(); {
	case !was && is:
		c.Action = Insert
	case was && !is:
		c.Action = Remove
	case is && c.replaced:
		c.Action = Replace
	case is && c.changed:
		c.Action = Update
	}
}

// Writes reports whether the target has anything to commit.
func (c *Target) Writes() bool { return c.Action != Keep || len(c.Changes) > 0 }

// Retry discards the decision; the edits join a later batch.
func (c *Target) Retry() { c.decided = false }

// VacateFirst turns the replacement of an expired request into its removal, which
// takes its receipts along. The edits join a later batch.
func (c *Target) VacateFirst(now int64) {
	if at := c.Old.pruneAt(); c.Action == Replace && !c.Old.isEntry() && at != 0 && at <= now {
		c.Action, c.New, c.Changes, c.decided = Remove, Row{}, nil, false
	}
}

// TagChanges returns the IDs of the tags that the row loses and gains.
func (c *Target) TagChanges() (lost, gained []int64) {
	if c.Action == Keep || bytes.Equal(c.Old.Tags, c.New.Tags) {
		return nil, nil
	}
	before, after := tagIDs(c.Old.Tags), tagIDs(c.New.Tags)
	return without(before, after), without(after, before)
}

func tagIDs(packed []byte) []int64 {
	var ids []int64
	for _, tag := range unpackTags(packed) {
		ids = append(ids, tagID(tag))
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func without(ids, sorted []int64) []int64 {
	return slices.DeleteFunc(slices.Clone(ids), func(id int64) bool {
		_, found := slices.BinarySearch(sorted, id)
		return found
	})
}

// replace puts another row in the target; the zero Row empties it.
func (c *Target) replace(row *Row) {
	c.New = *row
	c.New.Name, c.New.Slot = c.Name, c.Slot
	c.replaced = true
}

func (c *Target) log(change store.Change) { c.Changes = append(c.Changes, change) }

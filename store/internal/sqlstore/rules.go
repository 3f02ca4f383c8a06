package sqlstore

import (
	"bytes"
	"encoding/binary"
	"slices"
	"time"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

func claimRule(claim *store.Claim) rule {
	fresh := newRow(&store.Content{
		Key: claim.Key, Kind: claim.Kind, State: messages.StateProcessing,
		Token: claim.Token, Node: claim.Node, Owner: claim.Owner,
		Fingerprint: claim.Fingerprint, Codec: claim.Codec, MaxAge: claim.MaxAge,
	})
	over, lease := claim.Over, claim.Lease.Microseconds()
	return func(c *Target, now int64) result {
		r := &c.New
		won := true
		switch {
		case r.stateAt(now) == messages.StateUnknown:
			c.replace(&fresh)
			r.CreatedAt = now
		case bytes.Equal(r.Token, fresh.Token):
			won = r.LeaseEnd != 0 // A repeat must not put a lease on what was written since.
		case r.LeaseEnd > now:
			won = false
			if r.Wanted == 0 {
				r.Wanted, c.changed = 1, true
			}
		case string(r.Token) == over:
			r.Token, r.Node, r.Owner, r.Barred = fresh.Token, fresh.Node, fresh.Owner, nil
		default:
			won = false
		}
		if won {
			r.LeaseEnd, c.changed, c.Durable = now+lease, true, true
		}
		return standing(c, fresh.Key, now)
	}
}

// standing reports the record as it stands, whole.
func standing(c *Target, key []byte, now int64) result {
	rec := c.New.view(now)
	rec.Name, rec.Key = c.Name, key
	return result{record: rec, whole: rec.State != messages.StateUnknown}
}

func renewRule(held store.Held, lease time.Duration) rule {
	key := bytes.Clone(held.Key)
	return func(c *Target, now int64) result {
		r := &c.New
		if r.LeaseEnd != 0 && string(r.Token) == held.Token && r.stateAt(now) != messages.StateUnknown {
			r.LeaseEnd, c.changed = now+lease.Microseconds(), true
			if lease == 0 {
				wakeLosers(c, key)
			}
		}
		return result{}
	}
}

func wakeLosers(c *Target, key []byte) {
	if c.New.Wanted != 0 {
		c.New.Wanted = 0
		logClaim(c, key)
	}
}

func logClaim(c *Target, key []byte) {
	c.log(store.Change{Kind: store.ChangedClaim, Name: c.Name, Key: key})
}

func writeRule(w *store.Write) rule {
	written := newRow(&w.Content)
	key := written.Key
	if w.State == messages.StateUnknown {
		written = Row{Key: key}
	}
	ifToken, ifStates, ifLeaseEnd, origin := w.IfToken, slices.Clone(w.IfStates), w.IfLeaseEnd, w.Origin
	return func(c *Target, now int64) result {
		r := &c.New
		state := r.stateAt(now)
		allowed := state == messages.StateUnknown || r.isEntry()
		if ifToken != "" {
			allowed = state != messages.StateUnknown && string(r.Token) == ifToken &&
				(len(ifStates) == 0 || slices.Contains(ifStates, state)) && !r.barsAny(written.Tags)
		}
		if !allowed || !ifLeaseEnd.IsZero() && r.LeaseEnd != ifLeaseEnd.UnixMicro() {
			res := standing(c, key, now)
			res.conflict = true
			return res
		}
		if state == messages.StateHalted || written.State == int64(messages.StateHalted) {
			// Trackers list the halted requests again when they hear of this.
			logClaim(c, key)
		} else {
			wakeLosers(c, key)
		}
		if ifToken == "" {
			c.log(store.Change{Kind: store.ChangedKey, Name: c.Name, Key: key, Origin: origin})
		}
		c.replace(&written)
		c.Durable = true
		if r.Exists() {
			r.CreatedAt = now
		}
		return withoutPayload(r, now)
	}
}

// withoutPayload reports a record to the caller who has just written it.
func withoutPayload(r *Row, now int64) result {
	rec := r.record(now)
	rec.Args, rec.Value = nil, nil
	return result{record: rec}
}

func touchRule(count int64, ago time.Duration) rule {
	return func(c *Target, now int64) result {
		r := &c.New
		if at := now - max(ago, 0).Microseconds(); r.isEntry() && r.settled() && !r.expired(at) {
			r.Hits, r.LastHit, c.changed = r.Hits+count, max(r.LastHit, at), true
		}
		return result{}
	}
}

// deleteRule removes an entry, provided that it has the tag if one is given.
func deleteRule(tag string) rule {
	return func(c *Target, now int64) result {
		if !c.New.isEntry() || tag != "" && !slices.Contains(unpackTags(c.New.Tags), tag) {
			return result{}
		}
		counted := c.New.stateAt(now) == messages.StateCompleted
		c.replace(&Row{})
		c.Durable = true
		return result{counted: counted}
	}
}

func logRule(change store.Change) rule {
	return func(c *Target, _ int64) result {
		c.log(change)
		c.Durable = true
		return result{}
	}
}

func pruneRule(c *Target, now int64) result {
	if at := c.New.pruneAt(); at == 0 || at > now {
		return result{}
	}
	c.replace(&Row{})
	return result{counted: true}
}

// A claim lists each barred tag in barSize bytes. A full list bars every tag.
const (
	barSize = 8
	maxBars = 128
)

func barRule(tag string) rule {
	return func(c *Target, _ int64) result {
		if r := &c.New; r.isEntry() && r.LeaseEnd != 0 && !r.bars(tag) {
			r.Barred = binary.BigEndian.AppendUint64(slices.Clip(r.Barred), uint64(tagID(tag)))
			c.changed, c.Durable = true, true
		}
		return result{}
	}
}

func (r *Row) bars(tag string) bool {
	id := binary.BigEndian.AppendUint64(nil, uint64(tagID(tag)))
	for barred := range slices.Chunk(r.Barred, barSize) {
		if bytes.Equal(barred, id) {
			return true
		}
	}
	return len(r.Barred) >= maxBars*barSize
}

func (r *Row) barsAny(packed []byte) bool {
	return len(r.Barred) > 0 && slices.ContainsFunc(unpackTags(packed), r.bars)
}

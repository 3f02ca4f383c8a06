package sqlstore

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// A version of keyactor that knows no steps may share the database. If it removed
// a resumable request, the finished steps would run again. Two things in the
// stored row keep it away:
//
//   - Its trackers refuse a kind that they do not know.
//   - Its release command looks only at the state, and refuses a processing
//     request even with --force. So a halted resumable request is stored as
//     processing, with haltedTag. A failed one is not, since it has to expire.
//
// The tag puts it in an index that the sweep for lapsed leases does not walk.
const (
	kindResumable = 3
	haltedTag     = "\x00halted"
)

var haltedMark = packTags([]string{haltedTag})

// disguise turns a row into its stored form.
func (r *Row) disguise() {
	if r.Kind == kindResumable && r.State == int64(messages.StateHalted) {
		r.State, r.Tags = int64(messages.StateProcessing), slices.Concat(haltedMark, r.Tags)
	}
}

// reveal undoes disguise. It may be repeated.
func (r *Row) reveal() {
	if tags, found := bytes.CutPrefix(r.Tags, haltedMark); found && r.Kind == kindResumable {
		r.State, r.Tags = int64(messages.StateHalted), tags
	}
}

// Hold implements [store.Holder].
func (s *Store) Hold(ctx context.Context, c store.Claim) (store.Record, error) {
	c.State = messages.StateProcessing
	err := checkClaim(&c)
	if err == nil && c.Kind != store.KindRequest {
		err = errors.New("only a request can be held")
	}
	if err != nil {
		return store.Record{}, s.explain(err)
	}
	e := newEdit(c.Name, c.Key, holdRule(&c))
	e.weight += len(c.Args) + len(c.Value) + textSize(&c.Content)
	savesProgress := c.Over == c.Token
	if e.payload = !savesProgress; savesProgress || c.Over == "" {
		e.guess = &guess{c.Over}
	}
	err = s.apply(ctx, e)
	if interrupted(err) && !savesProgress {
		err = s.apply(ctx, e)
	}
	if err != nil {
		return store.Record{}, s.explain(err)
	}
	return e.result.record, nil
}

func holdRule(claim *store.Claim) rule {
	held := newRow(&claim.Content)
	token, over, lease := claim.Token, claim.Over, claim.Lease.Microseconds()
	needed := messages.StateHalted
	switch over {
	case "":
		needed = messages.StateUnknown
	case token:
		needed = messages.StateProcessing
	}
	return func(c *Target, now int64) result {
		r := &c.New
		if r.stateAt(now) != needed || over != "" && string(r.Token) != over {
			if over != token && r.LeaseEnd > now && r.Wanted == 0 && string(r.Token) != token {
				r.Wanted, c.changed = 1, true
			}
			return standing(c, held.Key, now)
		}
		if needed == messages.StateHalted {
			logClaim(c, held.Key)
		}
		wanted := r.Wanted
		c.replace(&held)
		r.CreatedAt, r.LeaseEnd, c.Durable = now, now+lease, true
		if over == token {
			r.Wanted = wanted
		}
		return withoutPayload(r, now)
	}
}

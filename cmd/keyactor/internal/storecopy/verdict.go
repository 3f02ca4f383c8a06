package storecopy

import (
	"errors"
	"time"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// A pair is what the two stores hold for one key.
type pair struct {
	from, to         store.Copy
	fromNote, toNote note
	source           source
}

func newPair(source source, from, to store.Copy) (pair, error) {
	fromNote, fromErr := readNote(from.Note)
	toNote, toErr := readNote(to.Note)
	return pair{from, to, fromNote, toNote, source}, errors.Join(fromErr, toErr)
}

// A verdict says what is to become of a record of FROM.
type verdict int

const (
	expired  verdict = iota // it has run out, by the clock of either store
	present                 // TO has it
	missing                 // it is to be copied
	outdated                // it is to be copied over an earlier copy
	kept                    // what TO has stands, even if that is nothing
	conflict                // only a person can tell which request is right
)

func exists(c *store.Copy) bool  { return c.State != messages.StateUnknown }
func isEntry(c *store.Copy) bool { return c.Kind == store.KindEntry }
func isState(c *store.Copy) bool { return c.Kind == store.KindState }

func over(c *store.Copy, now time.Time) bool {
	return !c.ExpiresAt.IsZero() && !c.ExpiresAt.After(now)
}

func (p *pair) verdict() verdict {
	from, to := &p.from, &p.to
	switch {
	case !exists(from) || over(from, to.Now):
		return expired
	case exists(to) && stampOf(to) == stampOf(from):
		return present
	case p.noted():
		return kept
	case !exists(to):
		return p.verdictOnAbsent()
	case p.untouched() && (isEntry(to) || p.advanced()):
		return outdated
	case isEntry(from) && isEntry(to):
		return kept
	}
	return conflict
}

func (p *pair) verdictOnAbsent() verdict {
	switch {
	case !p.toNote.inForce(p.to.Now):
		return missing
	case isEntry(&p.from):
		return kept // TO's invalidation may be later than FROM's new value.
	case p.from.State == messages.StateCompleted && !isState(&p.from):
		return missing // TO released an earlier state, and would run what FROM has since done.
	}
	return conflict
}

// noted reports whether an earlier copy has dealt with FROM's record as it is now.
func (p *pair) noted() bool { return p.toNote.Stamp == stampOf(&p.from) }

// untouched reports whether TO's record is one that FROM once had: it was copied
// from there, or to there, before a move back.
func (p *pair) untouched() bool {
	found := stampOf(&p.to)
	return p.toNote.Stamp == found && p.toNote.Source == p.source || p.fromNote.Stamp == found
}

// advanced reports whether FROM's request can be a later state of TO's. It is not
// if a backup has taken FROM's place.
func (p *pair) advanced() bool {
	// An actor's state is completed after each turn, and still goes on.
	if p.to.State == messages.StateCompleted && (!isState(&p.to) || !isState(&p.from)) {
		return false
	}
	return p.fromNote.Stamp == stampOf(&p.to) || !p.from.CreatedAt.Before(p.to.CreatedAt)
}

// stale reports whether TO has a copy of a record that FROM has since changed or removed.
func (p *pair) stale() bool {
	return exists(&p.to) && !over(&p.to, p.from.Now) && p.untouched() && (!exists(&p.from) || stampOf(&p.from) != stampOf(&p.to))
}

// forsaken reports whether TO has a copy of a request that FROM has since released.
// An empty store in FROM's place looks the same, so that is a conflict.
func (p *pair) forsaken() bool { return !isEntry(&p.to) && !exists(&p.from) && p.stale() }

// change returns an import that is conditional on what TO had.
func (p *pair) change(content store.Copy, noteOnly bool) store.Import {
	content.Key = p.to.Key
	return store.Import{Copy: content, NoteOnly: noteOnly, IfToken: p.to.Token, IfCreatedAt: p.to.CreatedAt}
}

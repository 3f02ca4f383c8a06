package cache

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/actors/internal/waiting"
)

// Source says how a caller's key is loaded, if the turn falls to that caller.
type Source struct {
	// Load is a [Load] with the cache's types, or nil for its LoadMany, which then gets the Argument.
	Load     any
	Argument Argument
	// MaxAge is the caller's own limit on the value that it loads, or zero.
	MaxAge time.Duration
	// Own is true for a function that came with the call, and so may use the caller's context.
	Own bool
	// Bounded is true if the caller's deadline is also that of its load. A refresh or a batch has none.
	Bounded bool
}

// Found stands for the value that a read has found.
type Found[K comparable] struct {
	record *record[K]
	// Stale is true for a value past its MaxAge.
	Stale bool
}

// answer returns what a reader of the record gets.
func (r *record[K]) answer() (Found[K], error) { return Found[K]{record: r}, r.terms.notFound }

// get asks a key's actor for its value.
type get[K comparable] struct {
	waiting.Call[Found[K]]
	waiting.Place[*get[K]]
	Source
	ctx context.Context
	// ticket is set if the get is part of a GetMany, which then has the loader.
	ticket *ticket[K]
	// due is set if this is no caller but a refresh of that record.
	due *record[K]
	// rejected is a record that the strategy would not let the caller read.
	rejected *record[K]
	// joinedAt is the number of the last invalidation before the get reached the actor.
	joinedAt int64
	counted  bool
	// hadTurn and hadTurns say that one run, or several, were made for the get. For halfFinished, see finishWith.
	hadTurn, hadTurns bool
	halfFinished      atomic.Bool
}

// left says that the caller of a get has gone.
type left[K comparable] get[K]

func (c *Core[K]) newGet(ctx context.Context, source Source, rejected *record[K]) *get[K] {
	g := c.blankGet()
	g.ctx, g.Source, g.rejected, g.Caller = ctx, source, rejected, c.env.Waits.Caller(ctx)
	return g
}

func (g *get[K]) Answer(found Found[K], err error) {
	g.ticket.pass()
	g.tell(found, err)
}

func (g *get[K]) tell(found Found[K], err error) {
	if t := g.ticket; t == nil {
		g.Call.Answer(found, err)
	} else if g.due == nil && g.GiveUp() {
		t.batch.call.answer(t.key(), found.record, err)
	}
}

// mayUse reports whether the get came before the invalidation with that number.
func (g *get[K]) mayUse(outdatedBy int64) bool { return g.joinedAt < outdatedBy }

func (g *get[K]) gone() bool {
	return g.Over.Load() || g.ticket != nil && g.ticket.batch.call.hasLeft()
}

func (g *get[K]) Refuse(err error) {
	g.Answer(Found[K]{}, err)
	if g.due != nil {
		// Nothing else would make the record due again.
		g.due.terms.dueAge.Store(0)
	}
}

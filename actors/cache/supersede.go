package cache

import (
	"context"
	"fmt"
	"time"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/engine/waits"
)

const (
	// grace is how long a doomed run may go on for the callers who came before the invalidation.
	grace = time.Second
	// maxRestarts is how many runs in a row may be superseded under waiting callers. The next
	// is left to finish, or a key that is invalidated faster than it loads would answer no one.
	maxRestarts = 3
)

var errSuperseded = fmt.Errorf("keyactor: the key was invalidated during its load: %w", context.Canceled)

// tries counts the runs in a row that gave a key's waiters nothing.
type tries struct{ failures, restarts int }

func (t *tries) raiseTo(other tries) {
	*t = tries{max(t.failures, other.failures), max(t.restarts, other.restarts)}
}

// doom tells a key that an invalidation covers its run, whatever that returns.
type doom struct {
	// by is the computation that made the invalidation, if any.
	by *waits.Node
}

func (k *cacheKey[K]) onDoom(d doom) {
	r := k.run
	// A loader that invalidates its own key would do so again each time that it was restarted.
	if r == nil || d.by == r.node() || k.cache.invalidations.firstOn(r.validity, nil) == unaffected {
		return
	}
	switch {
	case k.waiters.Count == 0:
		k.supersede()
		k.serveNext()
	case !r.doomed && k.tries.restarts < maxRestarts:
		r.doomed = true
		k.startGrace()
	}
}

func (k *cacheKey[K]) startGrace() {
	if t := k.run.turn.ticket; t != nil {
		t.batch.setAlarm(alarmGrace, grace)
	} else {
		k.self.SetAlarm(min(engine.After(k.cache.env.Now(), grace), k.run.timeoutAt()))
	}
}

// supersede cancels the run. Its waiters stay in the queue for the next.
func (k *cacheKey[K]) supersede() {
	k.postponeRefresh(k.endRun(errSuperseded).turn.due)
	k.tries.restarts++
}

func (k *cacheKey[K]) onGraceEnded() {
	k.supersede()
	k.serveNext()
}

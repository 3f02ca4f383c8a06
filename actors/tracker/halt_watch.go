package tracker

import (
	"time"

	"github.com/keyactor/keyactor/internal/engine"
)

// pausePerHalt keeps the cost of listing the same, however many requests are halted.
const pausePerHalt = 20 * time.Millisecond

// haltWatch tells when the halted requests are worth listing again. That is once
// they may have changed, and also after a pause, since not every store and not
// every version of keyactor tells other processes of a halt.
type haltWatch struct {
	seen, again int64
}

// stale notes that a listing begins, if one is due.
func (w *haltWatch) stale(changes, now int64) bool {
	if changes == w.seen && now < w.again {
		return false
	}
	w.seen, w.again = changes, 0
	return true
}

// listed follows a listing that came to its end. The next is due within atMost.
func (w *haltWatch) listed(count, now int64, atMost time.Duration) {
	w.again = engine.After(now, min(time.Duration(count)*pausePerHalt, atMost))
}

package cache

import (
	"cmp"
	"context"
	"sync"

	"github.com/keyactor/keyactor/actors/internal/waiting"
)

// barrier is a request that is answered once its key's earlier writes are done.
type barrier struct{ waiting.Call[struct{}] }

// writesInProgress collects a barrier from each key that is being written.
type writesInProgress struct {
	mu       sync.Mutex
	barriers []*barrier
}

func (k *cacheKey[K]) onWritesInProgress(w *writesInProgress) {
	if k.write == nil {
		return
	}
	b := &barrier{}
	b.Listen(nil)
	k.backlog.Hold(b)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.barriers = append(w.barriers, b)
}

// awaitWrites returns once the writes sent so far are done. An actor does not
// wait for its own, and nor does a caller whose context has ended.
func (c *Core[K]) awaitWrites(ctx context.Context) (err error) {
	w := &writesInProgress{}
	c.keys.Broadcast(w)
	for _, b := range w.barriers {
		b.Wait(ctx)
		err = cmp.Or(err, b.Err)
	}
	return err
}

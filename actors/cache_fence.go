package actors

import (
	"cmp"
	"context"
	"sync"
)

// fence is a request that is answered once its key's earlier writes are done.
type fence struct{ call[struct{}] }

// writesInProgress collects a fence from each key that is being written.
type writesInProgress struct {
	mu     sync.Mutex
	fences []*fence
}

func (k *cacheKey[K, V]) onWritesInProgress(w *writesInProgress) {
	if k.write == nil {
		return
	}
	f := &fence{}
	f.listen(nil)
	k.backlog.hold(f)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.fences = append(w.fences, f)
}

// awaitWrites returns once the writes sent so far are done. An actor does not
// wait for its own, and nor does a caller whose context has ended.
func (c *Cache[K, V]) awaitWrites(ctx context.Context) (err error) {
	w := &writesInProgress{}
	c.keys.Broadcast(w)
	for _, f := range w.fences {
		f.wait(ctx)
		err = cmp.Or(err, f.err)
	}
	return err
}

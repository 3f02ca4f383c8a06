// Package storeclient is a runtime's side of a store: deadlines on calls, the
// renewal of leases, and the feed of other processes' changes. It knows nothing
// of Go types or of key actors.
package storeclient

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/store"
)

const (
	// TrustWindow is how long a copy in memory is served without word from the store.
	TrustWindow = 3 * time.Second
	// feedPause separates reads of the feed that fail or return at once with nothing.
	feedPause = 100 * time.Millisecond
)

// Link follows one store's changes for all the caches and trackers that use it.
type Link struct {
	env   *engine.Env
	store store.Store
	label string

	trustedUntil atomic.Int64
	outages      outages
	hanging      atomic.Bool
	cursor       string

	mu        sync.Mutex
	listeners map[string]*Table
}

// Connect starts to follow the store. It first waits for the present cursor, so
// that no change is missed to a value which is loaded next.
func Connect(env *engine.Env, s store.Store) *Link {
	l := &Link{env: env, store: s, label: fmt.Sprintf("%T", s), listeners: map[string]*Table{}}
	if named, ok := s.(fmt.Stringer); ok {
		l.label = named.String()
	}
	env.Repeat(l.label, l.follow(), l.follow)
	return l
}

// follow applies one batch of changes and returns the wait before the next.
func (l *Link) follow() time.Duration {
	began := l.env.Now()
	// The call may wait half a second for a change.
	ctx, cancel := context.WithTimeout(l.env.Lifetime, l.env.StoreTimeout+time.Second/2)
	defer cancel()
	var changes []store.Change
	var next string
	l.outages.callBegan(began)
	err := engine.Guard(func() (err error) {
		changes, next, err = l.store.Changes(ctx, l.cursor)
		return err
	})
	l.outages.callEnded(began, l.env.Now(), err != nil)
	// A call that Close cancels says nothing of the store, which has hits to take yet.
	l.hanging.Store(err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded))
	switch {
	case errors.Is(err, store.ErrGap):
		l.cursor = ""
		l.trustedUntil.Store(0)
		return feedPause
	case err != nil:
		if l.env.Lifetime.Err() == nil {
			l.env.Log.Warn("store changes unavailable", zap.String("store", l.label), zap.Error(err))
		}
		return feedPause
	}
	if l.cursor == "" {
		changes = l.everything()
	}
	for _, change := range changes {
		l.deliver(change)
	}
	l.cursor = next
	l.trustedUntil.Store(began + int64(TrustWindow))
	if len(changes) > 0 {
		return 0
	}
	return feedPause - time.Duration(l.env.Now()-began)
}

// everything stands in for the changes before a fresh cursor, which are unknown.
func (l *Link) everything() (changes []store.Change) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for name := range l.listeners {
		changes = append(changes, store.Change{Kind: store.ChangedAll, Name: name})
	}
	return changes
}

func (l *Link) deliver(change store.Change) {
	l.mu.Lock()
	table := l.listeners[change.Name]
	l.mu.Unlock()
	if table != nil && (change.Origin != table.origin || change.Kind == store.ChangedClaim) {
		table.onChange(change)
	}
}

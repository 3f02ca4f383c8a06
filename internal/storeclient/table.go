package storeclient

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"iter"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

const (
	// bulkFactor stretches the store timeout for a call that touches many records.
	bulkFactor = 12
	// A write gets the store timeout once more for each bytesPerTimeout that it carries.
	bytesPerTimeout = 8 << 20
	// PruneStep is the most records that one step of maintenance removes.
	PruneStep = 1000
)

// Table is one cache's or tracker's part of a store. Its calls have deadlines,
// and their errors, but for store.ErrConflict, match messages.ErrStore.
type Table struct {
	*Link
	name     string
	kind     store.Kind
	origin   string
	onChange func(store.Change)
	leases   leases
	// writeOutages is fed by ProbeWrites.
	writeOutages outages
	failures     atomic.Int64
}

// Table returns the part of the store with the name. Its claims last for lease
// unless they are renewed.
func (l *Link) Table(name string, kind store.Kind, lease time.Duration) *Table {
	return &Table{Link: l, name: name, kind: kind, origin: rand.Text(), leases: leases{length: lease}}
}

// Start begins to renew leases, and to report the changes that others make.
func (t *Table) Start(onChange func(store.Change)) {
	t.onChange = onChange
	t.mu.Lock()
	t.listeners[t.name] = t
	t.mu.Unlock()
	t.env.Repeat(t.name, t.leases.length/renewalsPerLease, t.renew)
}

// Label names the store in events.
func (t *Table) Label() string { return t.label }

// Store returns the store itself.
func (t *Table) Store() store.Store { return t.store }

// Failures returns how many store calls have failed. It accepts a nil table.
func (t *Table) Failures() int64 {
	if t == nil {
		return 0
	}
	return t.failures.Load()
}

// TrustedUntil holds the time up to which memory counts as in step with the store.
func (t *Table) TrustedUntil() *atomic.Int64 { return &t.trustedUntil }

// Hanging reports whether the store let the feed's latest call time out.
func (t *Table) Hanging() bool { return t.hanging.Load() }

// Recovering reports whether the store has only just come back, so that a lapsed
// lease does not yet show that its holder is dead.
func (t *Table) Recovering() bool {
	now := t.env.Now()
	return t.outages.recent(now) || t.writeOutages.recent(now)
}

// Get reads one record.
func (t *Table) Get(ctx context.Context, key []byte) (record store.Record, err error) {
	err = t.call(ctx, "get", t.env.StoreTimeout, func(ctx context.Context) (err error) {
		record, err = t.store.Get(ctx, t.name, key)
		return err
	})
	return record, t.checkKind(&record, err)
}

// Claim tries to take a record. A claim that is won is renewed until Forget.
func (t *Table) Claim(ctx context.Context, content store.Content, over string) (record store.Record, err error) {
	t.leases.add(content.Token, content.Key)
	err = t.call(ctx, "claim", t.env.StoreTimeout, func(ctx context.Context) (err error) {
		record, err = t.store.Claim(ctx, store.Claim{Content: t.own(content), Over: over, Lease: t.leases.length})
		return err
	})
	if err != nil || record.Token != content.Token {
		t.Forget(content.Token)
	}
	return record, t.checkKind(&record, err)
}

// Write replaces or removes a record.
func (t *Table) Write(ctx context.Context, content store.Content, ifToken string, ifStates ...messages.State) (store.Record, error) {
	return t.write(ctx, store.Write{Content: content, IfToken: ifToken, IfStates: ifStates})
}

func (t *Table) writeTimeout(content *store.Content) time.Duration {
	return t.env.StoreTimeout * time.Duration(1+(len(content.Args)+len(content.Value))/bytesPerTimeout)
}

func (t *Table) write(ctx context.Context, write store.Write) (record store.Record, err error) {
	write.Content, write.Origin = t.own(write.Content), t.origin
	err = t.call(ctx, "write", t.writeTimeout(&write.Content), func(ctx context.Context) (err error) {
		record, err = t.store.Write(ctx, write)
		return err
	})
	return record, err
}

// Touch records hits.
func (t *Table) Touch(ctx context.Context, hits []store.Hits) error {
	return t.call(ctx, "touch", t.env.StoreTimeout, func(ctx context.Context) error {
		return t.store.Touch(ctx, t.name, hits)
	})
}

// Delete removes the entry with the key, else those with the tag, else all.
func (t *Table) Delete(ctx context.Context, key []byte, tag string) (count int, err error) {
	timeout := t.env.StoreTimeout
	if key == nil {
		timeout *= bulkFactor
	}
	err = t.call(ctx, "delete", timeout, func(ctx context.Context) (err error) {
		count, err = t.store.Delete(ctx, store.Delete{Name: t.name, Key: key, Tag: tag, Origin: t.origin})
		return err
	})
	return count, err
}

// Prune removes expired records and gives free space back, in small steps, until
// that is done or proceed returns false. It returns how many it removed.
func (t *Table) Prune(ctx context.Context, proceed func() bool) (total int, err error) {
	for more := true; more && err == nil && proceed(); {
		err = t.call(ctx, "prune", t.env.StoreTimeout, func(ctx context.Context) (err error) {
			var removed int
			removed, more, err = t.store.Prune(ctx, t.name, PruneStep)
			total += removed
			return err
		})
	}
	return total, err
}

// Scan streams the table's records. The deadline covers each wait for the
// store, and not the time spent in the loop's body.
func (t *Table) Scan(ctx context.Context, query store.Query) iter.Seq2[store.Record, error] {
	query.Name, query.Kind = t.name, t.kind
	return func(yield func(store.Record, error) bool) {
		scanning, cancel := context.WithCancelCause(ctx)
		defer cancel(nil)
		watchdog := time.AfterFunc(t.env.StoreTimeout, func() { cancel(context.DeadlineExceeded) })
		defer watchdog.Stop()
		for record, err := range t.store.Scan(scanning, query) {
			if err != nil {
				if scanning.Err() != nil {
					// The store saw only a cancellation, but may tell what it was waiting for.
					err = fmt.Errorf("%w, so it was stopped: %s", context.Cause(scanning), err.Error())
				}
				yield(store.Record{}, t.Explain(ctx, "scan", err))
				return
			}
			watchdog.Stop()
			if !yield(record, nil) {
				return
			}
			watchdog.Reset(t.env.StoreTimeout)
		}
	}
}

// Failed counts and logs a failure to store or read a record, and marks it as messages.ErrStore.
func (t *Table) Failed(operation string, err error) error {
	t.failures.Add(1)
	fields := []zap.Field{zap.String("name", t.name), zap.String("store", t.label), zap.String("operation", operation)}
	// A codec's error, like a panic's value, may quote what it was given.
	if operation != OpEncode && operation != OpDecode && !errors.Is(err, messages.ErrCrashed) {
		fields = append(fields, zap.Error(err))
	}
	t.env.Log.Warn("store call failed", fields...)
	return fmt.Errorf("%w: %s: %w", messages.ErrStore, operation, err)
}

// The operations of a codec, for Failed.
const (
	OpEncode = "encode"
	OpDecode = "decode"
)

func (t *Table) own(content store.Content) store.Content {
	content.Name, content.Kind = t.name, t.kind
	return content
}

func (t *Table) checkKind(record *store.Record, err error) error {
	if err == nil && record.State != messages.StateUnknown && record.Kind != t.kind {
		return t.Failed("read", errors.New("a cache and a tracker share this name in the store"))
	}
	return err
}

func (t *Table) call(ctx context.Context, operation string, timeout time.Duration, do func(context.Context) error) error {
	bounded, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	err := engine.Guard(func() error { return do(bounded) })
	if err == nil || errors.Is(err, store.ErrConflict) {
		return err
	}
	return t.Explain(ctx, operation, err)
}

// Explain is Failed, but does not blame the store for a caller that left.
func (t *Table) Explain(ctx context.Context, operation string, err error) error {
	if ctx.Err() != nil {
		return fmt.Errorf("%w: %s: %w", messages.ErrStore, operation, ctx.Err())
	}
	return t.Failed(operation, err)
}

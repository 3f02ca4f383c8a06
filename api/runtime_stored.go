package api

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"reflect"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// StoredEntry is an entry of any cache or memo, as its store has it.
type StoredEntry struct {
	// Name is the cache's or the memo's.
	Name string
	// Argument is the memo's argument or the cache's key, in the JSON that the
	// keyactor command shows. A struct's members have its Go fields' names. A part
	// of which only the result of CacheKey could be stored is {"$cacheKey": result}.
	Argument json.RawMessage
	// NotFound marks a remembered "not found", which has no value.
	NotFound bool
	// Hits and LastHit lack the hits that processes have yet to write.
	Hits int64
	// LastHit is zero before the first hit, and ExpiresAt if the entry never expires.
	CreatedAt, LastHit, ExpiresAt time.Time
	Tags                          []string
	Permanent                     bool
	// Size is the value's bytes in the store.
	Size int64
}

// InvalidateStored removes the entries that match from every cache and memo in the
// store, also from those that this process lacks, and then gives their space back.
// It returns how many values it removed, even with an error. It never touches a request.
//
// The entries have left this runtime's memory when it returns, and leave that of
// other processes as after any invalidation. It reads every entry, and calls match for one at
// a time. What cannot be tested is removed: a first computation that is in progress,
// whose result then is not kept, and an entry whose argument is lost.
func (rt *Runtime) InvalidateStored(ctx context.Context, s store.Store, match func(StoredEntry) bool) (int, error) {
	given := reflect.ValueOf(s)
	err := cmp.Or(
		require(s != nil && (given.Kind() != reflect.Pointer || !given.IsNil()), "the store is nil"),
		require(match != nil, "the function is nil"),
		rt.registry().Env().Admit(ctx),
	)
	if err != nil {
		return 0, err
	}
	sweep := &storeSweep{rt: rt, link: storeclient.Visit(rt.registry().Env(), s), tables: map[string]*storeclient.Table{}}
	err = sweep.remove(ctx, match)
	for _, table := range sweep.tables {
		if err == nil {
			_, err = table.Prune(ctx, func() bool { return true })
		}
	}
	return int(sweep.removed.Load()), err
}

// storeSweep is one call of InvalidateStored.
type storeSweep struct {
	rt   *Runtime
	link *storeclient.Link
	// tables has the names from which something was removed.
	tables  map[string]*storeclient.Table
	removed atomic.Int64
}

// remove needs only one scan. A computation that began before it shows as a claim
// or as its result, and the removal of a claim also takes a result that has since landed.
func (w *storeSweep) remove(ctx context.Context, match func(StoredEntry) bool) (stopped error) {
	deletes, ctx := errgroup.WithContext(ctx)
	deletes.SetLimit(storeclient.ConcurrentWrites)
	for record, err := range w.link.Table("", store.KindEntry, 0).Scan(ctx, store.Query{}) {
		if err == nil && string(record.Key) == codec.WatchKey {
			continue
		}
		entry, testable := storedEntryOf(&record)
		matches := !testable
		if err == nil && testable {
			err = engine.Guard(func() error { matches = match(entry); return nil })
		}
		if stopped = err; err != nil {
			break
		}
		if !matches {
			continue
		}
		if w.tables[record.Name] == nil {
			w.tables[record.Name] = w.link.Table(record.Name, store.KindEntry, 0)
		}
		table := w.tables[record.Name]
		// A nil key would stand for the whole name.
		change := store.Change{Kind: store.ChangedKey, Name: record.Name, Key: append([]byte{}, record.Key...)}
		deletes.Go(func() error {
			count, err := table.Delete(ctx, change.Key, "")
			w.removed.Add(int64(count))
			w.forget(change)
			return err
		})
	}
	return cmp.Or(deletes.Wait(), stopped)
}

// forget goes by name, since a component may have another handle on the same store.
// If it has another store, it only reads the entry from there again.
func (w *storeSweep) forget(change store.Change) {
	for _, component := range w.rt.registry().Components() {
		if component.Name == change.Name && component.Table != nil {
			component.Table.Anticipate(change)
		}
	}
}

func storedEntryOf(r *store.Record) (entry StoredEntry, testable bool) {
	encoded := r.Args
	if len(encoded) == 0 {
		encoded = codec.MainKey(r.Key)
	}
	argument, err := codec.ToJSON(encoded)
	entry = StoredEntry{
		Name: r.Name, Argument: argument, NotFound: r.State == messages.StateFailed, Hits: r.Hits,
		CreatedAt: r.CreatedAt, LastHit: r.LastHit, ExpiresAt: r.ExpiresAt, Tags: r.Tags, Permanent: r.Permanent, Size: r.ValueSize,
	}
	// A "not found" is stored without Args, so a function that is written for whole arguments would miss it.
	lost := err != nil || len(r.Args) == 0 &&
		(bytes.HasPrefix(argument, []byte(`{"$sha256":`)) || entry.NotFound && bytes.Contains(argument, []byte(`{"$cacheKey":`)))
	return entry, !lost && r.State != messages.StateProcessing
}

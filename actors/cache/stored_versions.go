package cache

import (
	"bytes"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// "Versions" in doc.go explains main rows, side rows, families and the watch row.

const (
	originFormat = "1"
	// staleMark ends the version of a row that the first release must not read: see hidesStale.
	staleMark = "+stale"
)

// origin is what a row says of its value besides its version. It is kept in the
// Fingerprint, which only requests otherwise use.
type origin struct {
	// family names a key's main row from its creation to its invalidation.
	family string
	// watch is the token of the watch row when the value was computed, if there was one.
	watch string
	// ownAge is true if the call gave the MaxAge, so that the cache's does not bound it.
	ownAge bool
	// staleFor is the part of the row's MaxAge in which the value is stale. The others are as in terms.
	staleFor time.Duration
	luck     uint16
	cost     float64
}

func (o origin) String() string {
	text := strings.Join([]string{originFormat, o.family, o.watch, strconv.FormatBool(o.ownAge)}, ",")
	if o.staleFor == 0 && o.luck == 0 && o.cost == 0 {
		return text
	}
	return fmt.Sprintf("%s,%d,%d,%g", text, o.staleFor, o.luck, o.cost)
}

func originOf(stored *store.Record) origin {
	if parts := strings.Split(stored.Fingerprint, ","); len(parts) >= 4 && parts[0] == originFormat {
		o := origin{family: parts[1], watch: parts[2], ownAge: parts[3] == "true"}
		if len(parts) >= 7 {
			staleFor, _ := strconv.ParseInt(parts[4], 10, 64)
			luck, _ := strconv.ParseUint(parts[5], 10, 16)
			o.staleFor, o.luck = time.Duration(staleFor), uint16(luck)
			o.cost, _ = strconv.ParseFloat(parts[6], 64)
		}
		return o
	}
	// The first release writes none, so each of its writes begins a family.
	return origin{family: strconv.FormatInt(stored.CreatedAt.UnixMicro(), 36)}
}

func settled(stored *store.Record) bool {
	return stored.State == messages.StateCompleted || stored.State == messages.StateFailed
}

// hidesStale reports whether the first release would take this cache's stale rows for fresh ones.
// It knows only the row's MaxAge, which includes StaleFor, and bounds that by its own unless it has PerEntry.
func (d *storeTier[K]) hidesStale() bool {
	return d.cache.config.StaleFor > 0 && d.cache.config.PerEntry != nil
}

func versionOf(stored *store.Record) string { return strings.TrimSuffix(stored.Version, staleMark) }

// owns reports whether the row is of this version. Its note tells apart the types that a Version does not.
func (d *storeTier[K]) owns(stored *store.Record) bool {
	note := payload.Note(stored.Value)
	return versionOf(stored) == d.format.Version && stored.Codec == d.format.Codec && (len(note) == 0 || bytes.Equal(note, d.format.Note))
}

// fits reports whether the row has this version's types and codec, whatever its Version.
func (d *storeTier[K]) fits(stored *store.Record) bool {
	return d.owns(stored) || stored.Codec == d.format.Codec && strings.HasSuffix(versionOf(stored), strings.TrimPrefix(d.format.Version, d.format.UserVersion))
}

// sideKey returns the key of this version's side row, or nil if that would be too long.
func (d *storeTier[K]) sideKey(key []byte) []byte {
	if side := codec.SideKey(key, d.format.Codec+"/"+d.format.Version+"/"+string(d.format.Note)); len(side) <= store.MaxKeySize {
		return side
	}
	return nil
}

// find reads this version's row: the main row, unless another version has that.
func (d *storeTier[K]) find(ctx context.Context, s *search) (store.Record, error) {
	s.row, s.origin = s.key, origin{}
	main, err := d.table.Get(ctx, s.key)
	if err != nil || !settled(&main) || d.owns(&main) {
		return main, err
	}
	d.metOthers.Store(true)
	side := d.sideKey(s.key)
	if side == nil {
		return main, nil
	}
	s.row, s.origin = side, origin{family: originOf(&main).family}
	return d.table.Get(ctx, side)
}

// current reports whether no invalidation has passed the row by. For a side row,
// family is that of the main row as it stands; otherwise it is empty.
func (d *storeTier[K]) current(ctx context.Context, stored *store.Record, family string) bool {
	o := originOf(stored)
	if family != "" && o.family != family {
		return false
	}
	if o.watch == "" || o.watch == *d.watch.Load() {
		return true
	}
	token, err := d.readWatch(ctx)
	return err == nil && o.watch == token
}

// listable is current for a row that a scan has found.
func (d *storeTier[K]) listable(ctx context.Context, stored *store.Record) (bool, error) {
	key := codec.MainKey(stored.Key)
	if owned := d.owns(stored); !owned || len(key) == len(stored.Key) {
		return owned && d.current(ctx, stored, ""), nil
	}
	main, err := d.table.Get(ctx, key)
	return err == nil && settled(&main) && !d.owns(&main) && d.current(ctx, stored, originOf(&main).family), err
}

// readWatch returns the token of the watch row, which is empty if there is none.
func (d *storeTier[K]) readWatch(ctx context.Context) (string, error) {
	known := d.watch.Load()
	stored, err := d.table.Get(ctx, []byte(codec.WatchKey))
	if token := stored.Token; err == nil {
		// If the row was removed during this read, known has been replaced.
		d.watch.CompareAndSwap(known, &token)
	}
	return stored.Token, err
}

// ensureWatch returns the token to note in a new value. A cache that has no Version and has met no
// other needs none, unless the first release could not read the row's key or its argument.
func (d *storeTier[K]) ensureWatch(ctx context.Context, keyOrArgs []byte) (string, error) {
	if d.format.UserVersion == "" && !d.metOthers.Load() && !d.hidesStale() && !codec.MayBePacked(keyOrArgs) {
		return "", nil
	}
	if token, err := d.readWatch(ctx); err != nil || token != "" {
		return token, err
	}
	return d.table.ClaimForGood(ctx, []byte(codec.WatchKey))
}

package sqlstore

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"time"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// Row is a record as both databases hold it. Times are in microseconds since
// 1970 with zero for none, and durations in nanoseconds.
type Row struct {
	Name      string
	Slot, Key []byte
	// packedKey is set in a new row whose key is stored compressed.
	packedKey []byte
	// Ref is the backend's own handle on the stored row.
	Ref int64

	Kind, State, Permanent       int64
	MaxAge, MaxIdle              int64
	CreatedAt, LastHit, Hits     int64
	LeaseEnd, PruneAt            int64
	ArgsSize, ValueSize, RawSize int64
	// Wanted is 1 once someone has lost a claim to the present one.
	Wanted int64

	Token, Node, Owner  []byte
	Fingerprint, Reason []byte
	Codec, Version      []byte
	// Tags holds each tag after its length, and Barred the IDs of the tags that
	// the present claim may not write.
	Tags, Barred []byte

	Args, Value []byte
}

// NumberColumns and BlobColumns name the columns of Numbers and Blobs, which
// together are the head of a row: all but its address and its payload.
var (
	NumberColumns = [...]string{"kind", "state", "permanent", "max_age", "max_idle", "created_at", "last_hit",
		"hits", "lease_end", "prune_at", "args_size", "value_size", "raw_size", "wanted"}
	BlobColumns = [...]string{"token", "node", "owner", "fingerprint", "reason", "codec", "version", "tags", "barred"}
	HeadColumns = append(NumberColumns[:], BlobColumns[:]...)
)

// Numbers returns the fields for NumberColumns.
func (r *Row) Numbers() [len(NumberColumns)]*int64 {
	return [...]*int64{&r.Kind, &r.State, &r.Permanent, &r.MaxAge, &r.MaxIdle, &r.CreatedAt, &r.LastHit,
		&r.Hits, &r.LeaseEnd, &r.PruneAt, &r.ArgsSize, &r.ValueSize, &r.RawSize, &r.Wanted}
}

// Blobs returns the fields for BlobColumns.
func (r *Row) Blobs() [len(BlobColumns)]*[]byte {
	return [...]*[]byte{&r.Token, &r.Node, &r.Owner, &r.Fingerprint, &r.Reason, &r.Codec, &r.Version, &r.Tags, &r.Barred}
}

// Exists reports whether the row is stored, expired or not.
func (r *Row) Exists() bool { return r.State != 0 }

// Weight counts the parts of the row that can be large.
func (r *Row) Weight() int {
	return len(r.Key) + len(r.Args) + len(r.Value) + len(r.Reason) + len(r.Fingerprint) + len(r.Tags)
}

// newRow copies the content, since a batch may outlive the call that joined it.
func newRow(c *store.Content) Row {
	r := Row{
		Key: bytes.Clone(c.Key), Kind: int64(c.Kind), State: int64(c.State),
		MaxAge: int64(c.MaxAge), MaxIdle: int64(c.MaxIdle),
		ArgsSize: int64(len(c.Args)), ValueSize: int64(len(c.Value)), RawSize: c.RawSize,
		Token: []byte(c.Token), Node: []byte(c.Node), Owner: []byte(c.Owner),
		Fingerprint: []byte(c.Fingerprint), Reason: []byte(c.Reason),
		Codec: []byte(c.Codec), Version: []byte(c.Version), Tags: packTags(c.Tags),
		Args: bytes.Clone(c.Args), Value: bytes.Clone(c.Value),
	}
	r.packedKey = packKey(c.Key)
	r.ArgsSize = cmp.Or(r.ArgsSize, int64(len(r.packedKey)), int64(len(c.Key)))
	if c.Permanent {
		r.Permanent = 1
	}
	if c.Resumable {
		r.Kind = kindResumable
	}
	return r
}

func (r *Row) isEntry() bool { return r.Kind == int64(store.KindEntry) }

func (r *Row) settled() bool {
	return r.State == int64(messages.StateCompleted) || r.State == int64(messages.StateFailed)
}

func (r *Row) expiresAt() int64 {
	if !r.settled() {
		return 0
	}
	var at int64
	if r.MaxAge > 0 {
		at = r.CreatedAt + r.MaxAge/1e3
	}
	if idle := max(r.CreatedAt, r.LastHit) + r.MaxIdle/1e3; r.MaxIdle > 0 && (at == 0 || idle < at) {
		at = idle
	}
	return at
}

func (r *Row) expired(now int64) bool {
	at := r.expiresAt()
	return at != 0 && at <= now
}

// stateAt is the state that the row reads as.
func (r *Row) stateAt(now int64) messages.State {
	switch {
	case !r.expired(now):
		return messages.State(r.State)
	case r.LeaseEnd > now:
		return messages.StateProcessing
	}
	return messages.StateUnknown
}

// abandonedAfter is how long an entry's lapsed claim is kept.
const abandonedAfter = time.Minute

func (r *Row) pruneAt() int64 {
	if at := r.expiresAt(); at != 0 {
		return max(at, r.LeaseEnd)
	}
	if r.isEntry() && r.State == int64(messages.StateProcessing) {
		return max(r.CreatedAt, r.LeaseEnd) + abandonedAfter.Microseconds()
	}
	return 0
}

// view returns the record that the row reads as.
func (r *Row) view(now int64) store.Record {
	r.reveal()
	state := r.stateAt(now)
	if state == messages.StateUnknown {
		return store.Record{Content: store.Content{Name: r.Name, Key: r.plainKey()}, Now: moment(now)}
	}
	rec := r.record(now)
	if state != rec.State {
		rec.State, rec.ExpiresAt = state, time.Time{}
		rec.Value, rec.ValueSize, rec.RawSize = nil, 0, 0
	}
	return rec
}

// record returns the row as it is stored, expired or not.
func (r *Row) record(now int64) store.Record {
	kind := store.Kind(r.Kind)
	if r.Kind == kindResumable {
		kind = store.KindRequest
	}
	return store.Record{
		Content: store.Content{
			Name: r.Name, Key: r.plainKey(), Kind: kind, Resumable: r.Kind == kindResumable, State: messages.State(r.State),
			Token: string(r.Token), Node: string(r.Node), Owner: string(r.Owner),
			Fingerprint: string(r.Fingerprint), Reason: string(r.Reason),
			Codec: string(r.Codec), Version: string(r.Version),
			Args: r.Args, Value: r.Value, RawSize: r.RawSize, Tags: unpackTags(r.Tags), Permanent: r.Permanent != 0,
			MaxAge: time.Duration(r.MaxAge), MaxIdle: time.Duration(r.MaxIdle),
		},
		CreatedAt: moment(r.CreatedAt), LastHit: moment(r.LastHit), Hits: r.Hits,
		ExpiresAt: moment(r.expiresAt()), LeaseEnd: moment(r.LeaseEnd),
		ArgsSize: r.ArgsSize, ValueSize: r.ValueSize, Now: moment(now),
	}
}

func moment(micros int64) time.Time {
	if micros == 0 {
		return time.Time{}
	}
	return time.UnixMicro(micros)
}

func packTags(tags []string) []byte {
	var packed []byte
	for _, tag := range tags {
		packed = append(binary.AppendUvarint(packed, uint64(len(tag))), tag...)
	}
	return packed
}

// unpackTags stops at damage, so that a damaged row can still be replaced.
func unpackTags(packed []byte) []string {
	var tags []string
	for len(packed) > 0 {
		size, n := binary.Uvarint(packed)
		if n <= 0 || size > uint64(len(packed)-n) {
			break
		}
		tags = append(tags, string(packed[n:][:size]))
		packed = packed[n:][size:]
	}
	return tags
}

// tagID stands for a tag in an index. Two tags may share one, so what is found
// by it is checked against the tag itself.
func tagID(tag string) int64 {
	sum := sha256.Sum256([]byte(tag))
	return int64(binary.BigEndian.Uint64(sum[:]))
}

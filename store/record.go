package store

import (
	"time"

	"github.com/keyactor/keyactor/messages"
)

// Kind tells a cache's entries, a tracker's requests and actors' states apart.
// Stores persist the numbers.
type Kind uint8

// The kinds of record.
const (
	KindEntry Kind = iota + 1
	KindRequest
	_ // The SQL stores keep resumable requests under this number.
	// KindState is an actor's state, or a reply that the actor remembers. A store
	// treats it as it does a request that is never held, halted or failed: it is
	// written only with IfToken, and Delete and Touch pass it over.
	KindState
)

// Content is the part of a record that its writer chooses. Its strings may hold
// any bytes, except Name, which is UTF-8 without control characters, and not empty.
type Content struct {
	Name string
	// Key is canonical CBOR for an entry or a state, and the ID for a request.
	Key  []byte
	Kind Kind
	// State is StateProcessing, StateCompleted, StateFailed or StateHalted. A
	// failed entry is a remembered "not found".
	State messages.State

	// Token names the latest claim or write. It is never empty.
	Token string
	// Node and Owner name the process and the actor that made the claim.
	Node, Owner string
	// Fingerprint is a request's; Reason says why it failed or halted.
	Fingerprint, Reason string

	// Codec names the encoding of Value. Version stands for the user's version
	// and the value's type; for a request it holds its start time and details.
	Codec, Version string
	// Args holds the arguments, where Key is not the arguments themselves, a
	// request's steps, or an actor's latest replies.
	Args []byte
	// Value is the result as stored. RawSize is its size before compression.
	Value   []byte
	RawSize int64
	Tags    []string
	// Permanent entries are not evicted from memory.
	Permanent bool
	// Resumable marks a request that has not completed, and whose Args hold
	// its steps. A version of keyactor that knows no steps must not settle it.
	Resumable bool

	// MaxAge counts from the write, and MaxIdle from the write or the last hit;
	// zero is no limit. They apply only in StateCompleted and StateFailed.
	MaxAge, MaxIdle time.Duration
}

// Record is what a store holds for one key. Its times are the store's, and are
// exact to a microsecond.
type Record struct {
	Content

	// CreatedAt is when the record was created by a claim, or last written.
	CreatedAt time.Time
	// LastHit is zero until the first hit. A write resets it and Hits.
	LastHit time.Time
	Hits    int64
	// ExpiresAt is the earlier of the two limits; zero is never.
	ExpiresAt time.Time
	// LeaseEnd is zero unless the record has been claimed since its last write.
	// A record whose lease is running is not pruned; if it expires meanwhile, it
	// reads as StateProcessing, without a value.
	LeaseEnd time.Time
	// ArgsSize is the size of Args, or of Key as stored where there are none. ValueSize is
	// the size of Value. A scan without payloads fills them too.
	ArgsSize, ValueSize int64

	// Now is the store's time when it read the record.
	Now time.Time
}

// Leased reports whether a lease on the record was running when it was read.
func (r *Record) Leased() bool { return r.LeaseEnd.After(r.Now) }

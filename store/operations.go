package store

import (
	"time"

	"github.com/keyactor/keyactor/messages"
)

// Claim asks for the right to compute one record.
type Claim struct {
	// Content gives the name, key, kind, token, node and owner, and for a new
	// record its fingerprint, codec and MaxAge.
	Content
	// Over is the token of the record to take over; empty takes an absent one.
	// An absent record is taken whatever Over says.
	Over  string
	Lease time.Duration
}

// Held names a claim that was won.
type Held struct {
	Key   []byte
	Token string
}

// Write replaces a record with its Content, or removes it if the Content's
// State is StateUnknown.
type Write struct {
	Content
	// IfToken is the token that the record must have. Empty writes an entry
	// without any condition but that no request has its name and key, and logs
	// the change as ChangedKey.
	IfToken string
	// IfStates, unless empty, lists the states that the record may be in.
	IfStates []messages.State
	// IfLeaseEnd, unless zero, is the LeaseEnd that the record must still have, so
	// that a claim which was renewed since it was read is left alone. A store that
	// is not a [Holder] may ignore it. A halt with it may also conflict because
	// someone has locked the record, and could be renewing it.
	IfLeaseEnd time.Time
	// Origin is passed on to the logged change.
	Origin string
}

// Hits are reads of one entry that the store has not been told of.
type Hits struct {
	Key   []byte
	Count int64
	// Ago is the time since the latest of them.
	Ago time.Duration
}

// Query selects records. Zero fields select everything.
type Query struct {
	Name  string
	Kind  Kind
	State messages.State
	Tag   string
	// Claimed selects records that have a lease, running or lapsed. Like a query
	// for StateHalted, it is asked often and should cost in proportion to its result.
	Claimed bool
	// NoPayloads lets the store leave out Args and Value.
	NoPayloads bool
}

// Delete selects entries of one name: by Key unless that is nil, else by Tag
// unless that is empty, else all.
type Delete struct {
	Name string
	Key  []byte
	Tag  string
	// Origin is passed on to the logged change.
	Origin string
}

// Change tells other processes what to drop from memory, or to look again.
type Change struct {
	Kind ChangeKind
	Name string
	Key  []byte
	Tag  string
	// Origin lets the cache that made the change skip it.
	Origin string
}

// ChangeKind says what a Change covers. Stores persist the numbers.
type ChangeKind uint8

// The kinds of change.
const (
	// ChangedKey covers the entry with the Key.
	ChangedKey ChangeKind = iota + 1
	// ChangedTag covers the entries with the Tag.
	ChangedTag
	// ChangedAll covers every entry of the Name.
	ChangedAll
	// ChangedClaim hints that the claim on the Key, which someone lost, has ended,
	// or that the request has halted or is halted no longer. A store may leave it
	// out, since trackers also poll: seldom, if many requests are halted.
	ChangedClaim
)

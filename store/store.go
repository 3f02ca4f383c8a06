package store

import (
	"context"
	"errors"
	"iter"
	"time"
)

// Store is durable storage shared by processes.
//
// Its methods are safe for concurrent use and return soon after their context
// ends. Each change to one record is atomic, and a Claim, Write or Delete is
// durable when it returns nil. After any other error than [ErrConflict], the
// change may or may not have been made. All times are read from the store's own
// clock. An expired record counts as absent, pruned or not. A store keeps no
// slice that it was given, and need not tell a nil slice from an empty one.
type Store interface {
	// Get returns the record. An absent one has StateUnknown and no token.
	Get(ctx context.Context, name string, key []byte) (Record, error)

	// Claim takes the record if its token is c.Over and no lease on it is
	// running, and returns the record as it then stands: the claim is won if
	// that has c.Token. Losing is not an error, and repeating a won claim wins,
	// though it does not undo a Write that kept the token.
	//
	// An absent record is created in StateProcessing. Of one that exists, only
	// the token, node, owner and lease change, so it stays readable while its
	// replacement is computed.
	Claim(ctx context.Context, c Claim) (Record, error)

	// Renew makes the leases of the given claims end after lease, counted from
	// now, also where they have lapsed. It skips a record that has another token
	// or has been written since it was claimed. A lease of zero gives way to the
	// next Claim at once.
	Renew(ctx context.Context, name string, claims []Held, lease time.Duration) error

	// Write replaces or removes a record, ends its lease, and returns it as
	// written, with or without Args and Value. If w's conditions do not hold, it
	// returns the record as it stands, whole, and [ErrConflict].
	Write(ctx context.Context, w Write) (Record, error)

	// Touch adds hits to entries and moves their last hit forward, never back.
	// An entry that had not expired at the time of the hit lives on. It skips
	// absent keys, and need not be durable.
	Touch(ctx context.Context, name string, hits []Hits) error

	// Scan streams the matching records in any order and in constant memory. A
	// record that matches throughout appears once. The loop's body may call the
	// store. An error ends the sequence.
	Scan(ctx context.Context, q Query) iter.Seq2[Record, error]

	// Delete removes the matching entries with their claims, never a request,
	// logs the change even if nothing matched, and returns how many unexpired
	// entries in StateCompleted it removed.
	//
	// Deleting by tag also bars that tag for each claim on the name that is held
	// at that moment: a Write by such a claim that carries the tag conflicts. A
	// store may make every Write of a value by those claims conflict instead. A
	// claim is held, lapsed or not, until its record is written or claimed again.
	//
	// Removing many entries takes time in proportion, and need not be atomic.
	Delete(ctx context.Context, d Delete) (int, error)

	// Prune does one short step of maintenance. It removes up to limit expired
	// records of the name, or of all names if that is empty, trims the log of
	// changes, and gives free space back. It reports more if it reached the limit,
	// which is positive, or has other work left.
	//
	// An entry in StateProcessing is expired for this purpose once its lease has
	// been over for a minute; an unsettled request never is.
	Prune(ctx context.Context, name string, limit int) (removed int, more bool, err error)

	// Changes returns the changes logged after the cursor, for all names, and
	// the cursor that follows them. The empty cursor asks for the present one and
	// returns at once. Otherwise, where there is no change yet, it waits for one
	// for half a second at most.
	//
	// No change that was made before the call began is left out, though one that
	// stands for many may replace them. Where the log no longer reaches back to
	// the cursor, the error is [ErrGap].
	Changes(ctx context.Context, cursor string) (changes []Change, next string, err error)
}

var (
	// ErrConflict means that the conditions of a Write did not hold.
	ErrConflict = errors.New("store: the record has changed")
	// ErrGap means that changes after a cursor are no longer known.
	ErrGap = errors.New("store: the log of changes no longer reaches the cursor")
)

// Limits that callers keep to, and that every store must be able to hold.
const (
	// MaxNameSize is the most bytes in a name.
	MaxNameSize = 1 << 10
	// MaxKeySize is the most bytes in a key.
	MaxKeySize = 1 << 20
	// MaxValueSize is the most bytes in a value, before compression. A Content's
	// Value may be longer by a header of ten bytes.
	MaxValueSize = 64 << 20
)

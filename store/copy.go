package store

import (
	"context"
	"time"
)

// Copier is a Store that "keyactor copy" can copy from and to. The keys of one
// call are distinct, and there are at most [MaxCopyBatch].
type Copier interface {
	// Survey returns what the store holds for each key, in the same order. It
	// leaves out Args, Value and the results of receipts, and changes nothing.
	Survey(ctx context.Context, name string, keys [][]byte) ([]Copy, error)

	// Import makes all the changes or none, and is durable when it returns nil.
	// If a condition does not hold, the error is [ErrConflict]. An entry that it
	// replaces or removes is logged as ChangedKey.
	Import(ctx context.Context, name string, imports []Import) error

	// Quiet reports whether no request has been claimed or written from the given
	// time until now, and none is running in [Transactor.Transact], where it has
	// no record yet. It may read every record, and wait a moment for a transaction.
	Quiet(ctx context.Context, since time.Time) (bool, error)
}

// MaxCopyBatch is the most keys in one call to a [Copier].
const MaxCopyBatch = 256

// Copy is all that a store holds for one key.
type Copy struct {
	Record
	// Receipts are a request's, in any order.
	Receipts []Receipt
	// Note is what the latest Import left for the key. It outlasts the record, so
	// that a later copy can tell a record that was removed from one that never came.
	Note []byte
}

// Receipt is the outcome of one try of a [Step].
type Receipt struct {
	Token, Label string
	// Committed is false for a step that was closed first.
	Committed bool
	Result    []byte
}

// Import replaces what a store holds for the Copy's Key. The record keeps its
// times, hits and lease, and the sizes that are given, which a damaged record's
// payload may belie. It may be of a kind or in a state that the store does not know.
// StateUnknown removes it, and an empty Note removes the note.
type Import struct {
	Copy
	// NoteOnly leaves the record and its receipts as they are.
	NoteOnly bool
	// IfToken and IfCreatedAt are what the record must have. An absent one has neither.
	IfToken     string
	IfCreatedAt time.Time
}

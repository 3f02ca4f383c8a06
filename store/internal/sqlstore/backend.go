package sqlstore

import (
	"context"
	"errors"

	"github.com/keyactor/keyactor/store"
)

// Backend is a database. Its times are microseconds since 1970 by its own clock.
type Backend interface {
	// Read returns a row with its payload. An absent one has a zero State.
	Read(ctx context.Context, name string, slot []byte) (row Row, now int64, err error)
	// Apply reads each target's row, calls Decide, and commits what was decided.
	// It calls Retry on a target whose row changed in between, and SetAside on one
	// whose row is locked.
	Apply(ctx context.Context, targets []*Target) error
	// Page returns rows with their keys.
	Page(ctx context.Context, p Page) (rows []Row, now int64, err error)
	// Sample returns an even sample of up to n rows without keys, and about how
	// many the name has. That is len(rows) only if none was left out.
	Sample(ctx context.Context, name string, n int) (rows []Row, total, now int64, err error)
	// NextName returns the first name in use after the given one, or "".
	NextName(ctx context.Context, after string) (string, error)
	// Log returns the log in order from the entry numbered from, whose Change it
	// may leave out. It stops at PageRows entries, or once they weigh PageBytes.
	Log(ctx context.Context, from int64) ([]Logged, error)
	// LogHead returns the last entry, of which only Seq and At matter.
	LogHead(ctx context.Context) (Logged, error)
	// Tidy does a short step of upkeep. It trims log entries whose successor is
	// older than LogRetention, and reports whether work is left.
	Tidy(ctx context.Context) (more bool, err error)
	// Annexes returns one for each slot, without the results of receipts.
	Annexes(ctx context.Context, name string, slots [][]byte) ([]Annex, error)
	// Import is Apply for parcels of one name, sorted by slot, with their annexes. If
	// one is Refused or its row changes meanwhile, it commits nothing and returns
	// [store.ErrConflict].
	Import(ctx context.Context, parcels []Parcel) error
	// Transacting reports whether the work of a Transact may be running.
	Transacting(ctx context.Context) (bool, error)
	// RequestedSince reports whether a row that is no entry has its CreatedAt between
	// the time and now. One that was imported from a clock that is ahead lies beyond.
	RequestedSince(ctx context.Context, since int64) (bool, error)
	// Explain adds the store's label and a likely cause to an error.
	Explain(err error) error
}

// ErrBusy from Apply means that nothing was changed, and that the same batch
// may succeed in a moment.
var ErrBusy = errors.New("the database is busy")

// RolledBack marks an error from Apply after which nothing was changed, and
// which may be the fault of a single target.
type RolledBack struct{ Err error }

func (e RolledBack) Error() string { return e.Err.Error() }
func (e RolledBack) Unwrap() error { return e.Err }

// Interrupted marks an error from Apply whose connection broke. The batch may
// have been committed, and another connection may well work.
type Interrupted struct{ Err error }

func (e Interrupted) Error() string { return e.Err.Error() }
func (e Interrupted) Unwrap() error { return e.Err }

// The bounds of one read or one commit. The row that crosses PageBytes is included.
const (
	PageRows  = 256
	PageBytes = 4 << 20
)

// Path is the index that a Page walks.
type Path int

// The paths. All but Due and BySize run in the order of slots.
const (
	All     Path = iota
	Claimed      // rows with a LeaseEnd
	Halted       // rows in StateHalted
	Tagged       // rows with the Page's Tag
	Due          // rows whose PruneAt has come
	BySize       // completed entries that are not due, largest first
)

// Page asks for up to Limit rows of one name, stopping early at PageBytes.
type Page struct {
	Name string
	Path Path
	Tag  int64
	// From is the lowest slot to return.
	From []byte
	// Skip is how many rows to pass over at the start of Due. It counts rows that
	// were set aside, so only a backend that does that has to honour it.
	Skip int
	// Kind and State, unless zero, leave out other rows. A claimed row passes as
	// any State, since how it reads depends on the time.
	Kind, State int64
	Payloads    bool
	Limit       int
	// Sweep marks the pages that trackers read to find halts, which must not wait for the application.
	Sweep bool
}

// Logged is an entry in the log of changes. Entries are numbered without gaps
// in the order of their commits, and the log is never empty.
type Logged struct {
	store.Change
	Seq, At int64
}

// Weight is the size of the entry's variable parts.
func (l *Logged) Weight() int { return len(l.Key) + len(l.Tag) + len(l.Origin) }

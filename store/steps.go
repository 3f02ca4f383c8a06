package store

import "context"

// Holder is a Store that can keep the progress of a request while it runs.
// Resumable requests and details need one. A Holder also keeps
// [Content.Resumable], and honours [Write.IfLeaseEnd].
type Holder interface {
	// Hold writes the claim's whole Content in StateProcessing, under a new lease,
	// and returns the record as it then stands. The claim is held if that is in
	// StateProcessing with c.Token; Args and Value may then be left out. Losing is
	// not an error. A Hold is atomic, and durable when it returns nil.
	//
	// What it asks of the record depends on c.Over:
	//
	//   - empty, for a first claim: that it is absent;
	//   - c.Token, to save progress: that it is in StateProcessing with that token;
	//   - any other, to take over: that it is in StateHalted with that token.
	//
	// So a halted record never comes back to life under its own token. Repeating
	// a first claim or a takeover that was won wins, and changes nothing. A store
	// does not itself repeat a Hold that saves progress: the first try might land
	// after a later Hold, and undo that.
	Hold(ctx context.Context, c Claim) (Record, error)
}

// Transactor runs work in transactions of the database that holds a store, so
// that the work's writes and the store's record of them commit together.
//
// Its methods call work at most once. They roll back if it returns an error,
// panics or calls runtime.Goexit, or if ctx ends before the commit begins. The
// work's own error is returned as it is.
type Transactor[Tx any] interface {
	// Serves returns nil if the transactions are in the database of s and use its
	// tables. If they are not, the error matches [messages.ErrInvalid]. It is
	// called before each transaction, so it remembers what it can.
	Serves(ctx context.Context, s Store) error

	// Transact runs work if the request is absent, and commits the work's writes
	// with the Content that it returns, which is in StateCompleted. It returns the
	// record as it then stands: the work counted if that has the Content's token.
	// Any other record is returned whole, and nothing of the work is left.
	//
	// While another transaction runs the same request, Transact waits for it, or
	// returns a record in StateProcessing without a token.
	//
	// A commit whose answer is lost is looked up once it can no longer be in
	// flight. If that fails too, the error says that the outcome is unknown.
	Transact(ctx context.Context, name string, key []byte, work func(context.Context, Tx) (Content, error)) (Record, error)

	// TransactStep runs work, and commits its writes with a receipt that holds
	// the result. It fails with [ErrConflict], and commits nothing, if the step has
	// been closed or the request's record no longer has the step's token. After
	// any other error than that and the work's own, ask [Receipts.CloseStep].
	TransactStep(ctx context.Context, step Step, work func(context.Context, Tx) (result []byte, err error)) error
}

// Receipts is a Store for which there is a [Transactor]. A request's receipts
// are removed with its record.
type Receipts interface {
	// Receipt tells whether the step has committed so far, and with what result.
	Receipt(ctx context.Context, step Step) (result []byte, committed bool, err error)

	// CloseStep is Receipt with a final answer: a step that it reports as not
	// committed never commits. It waits for a commit that is in flight.
	CloseStep(ctx context.Context, step Step) (result []byte, committed bool, err error)
}

// Step names one try of a step that runs in a transaction.
type Step struct {
	// Name and Key are those of the request's record.
	Name string
	Key  []byte
	// Token is that of the claim under which the try began.
	Token string
	// Label is the step's name within the request, in at most 256 bytes.
	Label string
}

// Package custom holds the key actor that runs a user's own code on a state of
// the user's own: an account, a room, a rate limiter.
//
// Programs use it through package api. Its names are exported only for that, and may change.
//
// # Terms
//
// A turn is one call of the user's function, with one message and a copy of the
// key's state. A letter is a message on its way through the key's mailbox, with
// its caller and, later, its outcome. To commit is to make a turn's copy the
// key's state. A receipt is the ID and the reply of a message that was asked
// once. A state is overdue when its key has had no message for MaxIdle.
//
// Without a store, each key has a record in memory, which only its actor touches.
// With a store, memory holds nothing of a sleeping key. A claim is then the right
// to take the key's next turn, and lasts for a lease unless it is renewed.
//
// # States
//
//	State    Message               Action                                Next
//	Asleep   a letter              Start its turn on a worker            Busy
//	Asleep   a letter, at MaxKeys  Answer ErrOverloaded                  Asleep
//	Asleep   its deadline          Drop old receipts. If the state is    Asleep,
//	                               overdue, expire it on a worker        Busy
//	Busy     a letter              Queue it, unless the mailbox is full  Busy
//	                               or its caller would wait for itself
//	Busy     a caller leaves       Drop its letter, if that has not run  Busy
//	Busy     the turn succeeds     Commit, answer, and start the next    Busy,
//	                               letter's turn                         Asleep
//	Busy     the turn fails        Drop its copy of the state, answer,   Busy,
//	         or crashes            and start the next letter's turn      Asleep
//	Busy     the runtime closes    Cancel the turn, and answer everyone  Asleep
//
// With a store, the worker claims the key's record before the turn, and commits
// by writing it under the claim's token. The record holds the state and the latest
// receipts. Older receipts move to records of their own, so that a turn's cost does
// not grow with their number.
//
// # Invariants
//
//   - A turn works on a copy, which shares nothing that can change with the state.
//   - A state and its receipt are committed together, and before the reply.
//   - A write counts only if the record still has the token of the turn's claim.
//   - A receipt leaves the key's record only after its own record is written.
//   - A letter runs at most once. Nothing here tries a turn again.
//   - A state that cannot be read is an error, and is left as it is.
//   - Every letter gets one answer, also when the actor crashes.
//
// # A race: the holder was only slow
//
//  1. Process A claims an account with token a, and begins the deposit "d1". It
//     stalls, and its lease runs out.
//  2. The caller gives up, and asks process B for "d1" again. B claims the record
//     with token b, finds no receipt, and commits the deposit with one.
//  3. A wakes and finishes its turn. Its write needs token a, so it conflicts, and
//     the deposit counts once.
//
// Had A written before step 2, B's claim would have returned A's state with the
// receipt, and B would have replayed it.
package custom

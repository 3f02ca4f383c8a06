// Package tracker holds the actor of a tracked request, with its steps, owners
// and leases.
//
// Programs use it through package api. Its names are exported only for that, and may change.
//
// # Terms
//
// The ledger keeps each request's record, in memory or in a store. A claim is
// the right to run a request, and its token names it. An admission is a call
// that may make a claim. A settlement is a change of state: by the claim's
// holder, who shows the token, or by an operator, who has none. An owner is the
// host's actor that holds a claim. A lease is how long a stored claim lasts
// without renewal, and the reaper halts the claims whose lease has run out.
//
// A resumable request has a journal of its steps. An attempt is the steps that
// run under one claim. A takeover is a new claim on a halted request. A step is
// in doubt if it may have happened and is unsafe to repeat.
//
// # States
//
//	State       Message                 Action                               Next
//	Unknown     Do, Track               Claim, then start the work or hand   Processing
//	                                    the claim over
//	Unknown     Transact                Commit the work with its record      Completed
//	                                    or roll both back                    Unknown
//	Processing  Do, Transact            Queue the caller                     Processing
//	Processing  Track                   Answer at once                       Processing
//	Processing  a crash; an Unknown     Record and announce the halt, and    Halted
//	            or a step's error; the  answer the waiters
//	            end of the context,
//	            owner, lease or runtime
//	Processing  an operator halts it    Halt it under a new token            Halted
//	Any         the record has lost     Cancel the work, drop the claim,     Unchanged
//	            the token held here     and serve the waiters
//	Processing, the holder completes    Record it, and answer the waiters    Completed,
//	Halted      or fails                                                     Failed
//	Processing, the holder releases     Remove the record. The first waiter  Unknown
//	Halted                              claims it
//	Halted      a retry that can        Take it over under a new token       Processing
//	            resume; Reconcile
//	Halted      Resolve                 Record the value under a new token   Completed
//	Halted      ResolveStep             Finish the step under a new token    Halted
//	Halted,     Release                 Remove the record; or keep it, if a  Unknown,
//	Failed                              step may have had an effect          Halted
//	Completed,  Do, Track, Transact     Answer from the record               Unchanged
//	Failed,
//	Halted
//	Completed,  Retention ends          Remove the record                    Unknown
//	Failed
//	Any other   another fingerprint     Answer with a mismatch               Unchanged
//	Any         a settlement that does  Answer ErrConflict                   Unchanged
//	            not fit state or token
//
// With a store, each change is one atomic call on a worker, and the actor holds
// other messages meanwhile. An attempt saves its journal from the work's own
// goroutine, under the claim's token.
//
// # Invariants
//
//   - The ledger decides who holds a claim. Work starts only once it has said so.
//   - A change counts only if the record still has the token that it was made for.
//   - A record is removed only if it has expired, or nothing can have happened
//     under it, or an operator says so.
//   - A step that is unsafe to repeat is in the ledger before it runs.
//   - A halted record never becomes processing under its own token.
//   - Every call gets one answer, also when the actor crashes.
//
// # A race: the holder was only slow
//
//  1. Process A holds the claim with token a. It has finished the step "reserve",
//     and stalls. Its lease runs out, and a reaper halts the request.
//  2. A retry reaches process B. B changes the record from halted with token a
//     to processing with token b, and goes on after "reserve".
//  3. A wakes, and comes to the step "charge". It must first save the journal
//     under token a. The record has token b, so the step does not run.
//  4. A's work ends, and its settlement gets ErrConflict for the same reason.
//
// Had A finished before step 2, the record would still have had token a. A's
// outcome would have counted, and B would have replayed it.
package tracker

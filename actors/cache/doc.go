// Package cache holds the actor of a cached key. Caches, memos and paginators
// are all made of it. A [Core] has the keys, and a [Cache] adds the type of the values.
//
// Programs use it through package api. Its names are exported only for that, and may change.
//
// # Terms
//
// A record is a key's published value. It is immutable, and callers read it
// without the actor. A run is one computation of a key, on a worker. A waiter is
// a caller in the key's queue, and a run is made on one waiter's turn. A write
// is a Set, or an Invalidate that must reach a store. The store tier is the
// optional layer of records that are shared with other processes.
//
// A run is out of date once an invalidation may cover its result. It is doomed if
// that was Invalidate or Clear, which cover any result. To supersede it is to
// cancel it and keep its waiters. Its worker is abandoned until it returns.
//
// A run needs a slot and the breaker's permit: see package upstream. A key is barred while
// its backoff lasts or the breaker is open. A record past its MaxAge is stale, and is kept
// for StaleFor. It stands in for the result of a run that fails, is slow or is barred.
//
// A batch is several runs that share a worker and a call of the loader: those of one GetMany, or
// single ones that were pooled for LoadMany. A key that only waits for a GetMany's batch
// dozes: it gives up its actor, and keeps a few words in a table.
//
// # States
//
//	State     Message              Action                                     Next
//	Idle      get                  Answer from a usable record, or drop one   Idle
//	                               that the strategy rejects. Without one,
//	                               queue the caller and start a run           Loading
//	Idle      get, while barred    Answer stale, or refuse. With a store and  Idle, Loading
//	                               no stale record, start a run that only
//	                               looks there
//	Idle      refresh              Start a run that no one waits for          Loading
//	Loading   get                  Queue the caller, within MaxWaiters and    Loading
//	                               unless it would wait for itself. If the
//	                               run is doomed, supersede it on this turn
//	Loading   a caller leaves      Free its place. Drop a run that still      Idle, Loading
//	                               waits for a slot, if no one wants it
//	Loading   SoftTimeout          Answer stale, now and on each later get    Loading
//	Loading   the store has a      Publish it, unless the run is out of date  Loading
//	          stale value
//	Loading   Invalidate, Clear    Drop the record. Supersede a run without   Idle, Loading
//	                               waiters. Doom any other, unless three in
//	                               a row were superseded
//	Loading   another              Drop the record; the run is out of date    Loading
//	          invalidation
//	Loading   the grace of a       Supersede it. The next takes a turn        Idle, Loading
//	          doomed run ends
//	Loading   the run succeeds     Publish, unless it is out of date. Answer  Idle, Loading
//	                               those who came before the invalidation.
//	                               The next takes a turn. Refresh a stored
//	                               value that is due
//	Loading   a superseded run     Answer those who came before the           Loading
//	          succeeds             invalidation
//	Loading   the run fails        Begin a backoff. Answer all stale; or      Idle, Loading
//	                               fail the waiter whose turn it was, or
//	                               all if barred or at MaxAttempts. The
//	                               next takes a turn
//	Loading   its batch finds the  Hand the get back to GetMany, or go on     Idle, Loading
//	          key claimed          alone if it was pooled
//	Loading   LoadTimeout          Cancel the run; answer stale or ErrTimeout Idle, Loading
//	Loading   after any message    If the run is in a batch, and no one else  Dozing
//	                               waits, note it in the table and retire
//	Dozing    any message          Restore the run and its waiter first       Loading
//	Idle,     a write              Start a worker for callbacks and store     Writing
//	Loading
//	Writing   any request          Hold it, so that memory and the store      Writing
//	                               see one order
//	Writing   the worker ends      Publish or drop; any run is out of date.   Idle, Loading
//	                               Take up the held requests
//	Any       expiry               Drop the record, or set a later deadline   Unchanged
//	Any       closing              Cancel the run, and answer ErrClosed       Idle
//
// The next to take a turn is the first waiter that is not part of a GetMany. If there
// is none, the gets are handed back, and each GetMany asks for them in one more batch.
//
// # Invariants
//
//   - Only a key's actor starts its runs, queues its waiters and publishes its record.
//   - A key has at most one run that counts. One that timed out or was superseded may linger, and is never published.
//   - No caller gets a value from a run that began before an invalidation which
//     had returned when the caller came.
//   - No record is returned past its deadline, except as stale.
//   - Every request gets one answer, also when the actor crashes.
//
// # Versions
//
// A key's main row in the store has the encoded key, and belongs to the version that
// wrote it. Any other version keeps a side row, whose key adds a hash of that version.
// The first release of keyactor knows only main rows, and its invalidations reach the rest in two ways.
//
//   - A side row notes the family of the main row, which lasts until that is removed or
//     set. Without it the side row is void. So removing the main row reaches every version.
//   - The release's InvalidateFunc skips rows of other versions, but removes every claim.
//     So a cache keeps one claim for good, the watch row, and its values note that
//     claim's token. Once the watch row is gone they are void.
//
// Tags and Clear need neither, since all rows share the cache's name.
//
// # A race: an invalidation during a load
//
//  1. Caller A asks for the key. A run begins, and reads the old row.
//  2. The application updates the row and invalidates its tag. There is no record
//     to drop, so the cache notes the tag in its log of invalidations.
//  3. Caller B asks, and is queued with the number of invalidations so far.
//  4. The run ends, and its tag is in the log. A came before the invalidation,
//     so A gets the old value. The value is not published.
//  5. B came after it, so B takes a turn, and its run reads the new row.
package cache

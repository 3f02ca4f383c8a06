// Package upstream stands between a cache and the service that its loader calls.
// It decides when a load may begin, and knows nothing of keys or values.
//
// A load is one call of a loader, for one key or for a batch. A [Gate] has a
// number of slots, and a load holds one until its worker returns. Loads that find
// none wait in a queue, without a goroutine.
//
// A load may need the result of one that is queued behind it. It cannot use its
// slot meanwhile, so it lends that to the queued one, and neither waits for good.
//
// A [Breaker] counts failures in a row. Once it is open, it refuses all loads but
// one at a time, the probe. A gate with a breaker is paced: it has few slots at
// first, and more as loads succeed. So a flood of loads does not reach a service
// that has not answered yet, nor one that has only just come back.
//
// A key is suspect from a failure until its next success. If it goes on failing
// after another load has succeeded, the fault is its own and not the service's.
package upstream

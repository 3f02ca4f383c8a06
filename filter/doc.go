// Package filter decides which entries stay in a bounded cache.
//
// Users choose a [Strategy]: [Adaptive], [CostAware], [SecondSight], [LRU], or
// their own [Policy]. The cache's filter actor owns the policy and keeps the
// limits. It never sees a value and never starts a computation. A policy that is
// also a [ReadChecker] sees each value that is read, outside that actor.
//
// # The filter actor
//
// A value is published before the actor hears of it. When the actor falls behind, loads and Set
// wait for it, and hits do not. A hit sends no message. It marks its record, which Adaptive and
// CostAware look at when they need room. For other policies, the record joins a list of reads.
//
//	State       Event                      Action                                Next
//	Running     a value is published       Pass on listed reads, ask Admit,      Running
//	                                       and evict until it fits; or drop it
//	Running     a key drops its value      Pass on listed reads, call Removed    Running
//	Running     4,096 reads, or Maintain   Pass on listed reads                  Running
//	Any         the policy crashes, or     Log "filter actor restarted"          Rebuilding
//	            names a wrong victim
//	Any         the sixth crash, with no   Log "strategy given up for the        Rebuilding
//	            10 seconds between two     default", and use Adaptive
//	Rebuilding  start                      Make a new policy, insert every       Running
//	                                       record, and evict to the limits
//	Any         the runtime closes         Release waiting loads                 Stopped
//
// The limits hold through a crash. A wrong victim is logged with the panic type
// victimNotInserted.
package filter

// Package filter decides which entries stay in a bounded cache.
//
// Users choose a [Strategy]: [Adaptive], [CostAware], [SecondSight], [LRU], or
// their own [Policy]. The cache's filter actor owns the policy and keeps the
// limits. It never sees a value and never starts a computation. A policy that is
// also a [ReadChecker] sees each value that is read, outside that actor.
package filter

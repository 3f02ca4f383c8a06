// Package filter decides which entries stay in a bounded cache.
//
// Users choose a [Strategy]: [Adaptive], [SecondSight], [LRU], or their own
// [Policy]. The cache's filter actor owns the policy and keeps the limits. It
// never sees a value and never starts a computation.
package filter

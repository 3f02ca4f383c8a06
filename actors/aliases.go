package actors

import (
	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/actors/tracker"
)

// Cache is [cache.Cache], under the name that programs may know it by.
type Cache[K comparable, V any] = cache.Cache[K, V]

// Tracker is [tracker.Tracker], under the name that programs may know it by.
type Tracker[V any] = tracker.Tracker[V]

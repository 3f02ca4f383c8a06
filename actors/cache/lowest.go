package cache

import "sync/atomic"

// lowest is the least of the numbers that it has been given, from any goroutine.
type lowest struct{ atomic.Int64 }

func (l *lowest) lowerTo(number int64) {
	for known := l.Load(); number < known; known = l.Load() {
		l.CompareAndSwap(known, number)
	}
}

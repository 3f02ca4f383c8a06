// Hitratio replays access traces through keyactor's cache with each strategy,
// and through otter, ristretto, a plain LRU and the optimal policy. It prints
// their hit ratios and times nothing.
//
//	hitratio -shared ../../shared
//	hitratio -capacities 500,2000 mine.txt theirs.txt.gz
//
// A trace is plain or gzipped text with one key a line. One goroutine replays
// it into an empty cache, and lets the cache finish evicting after each miss,
// so that none gains hits by running over its capacity.
package main

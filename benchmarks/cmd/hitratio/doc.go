// Hitratio replays access traces through keyactor's cache with each strategy,
// and through otter, ristretto, a plain LRU and the optimal policy. It prints
// their hit ratios, or what their misses cost, and times nothing.
//
//	hitratio -shared FOLDER
//	hitratio -capacities 500,2000 mine.txt theirs.txt.gz
//	hitratio -synthetic -columns Adaptive,otter,plain-LRU
//	hitratio -shared FOLDER -costs lognormal -columns Adaptive,CostAware,otter
//
// With -costs each key has a fixed cost: lognormal with σ = 1.5, or for tenth, 50
// for one key in ten and 1 for the rest. Without it all costs are equal.
//
// A trace is plain or gzipped text with one key a line. One goroutine replays
// it into an empty cache, and lets the cache finish evicting after each miss,
// so that none gains hits by running over its capacity. With -maintain=false
// keyactor's cache is left to keep up by itself, as it is in a program.
package main

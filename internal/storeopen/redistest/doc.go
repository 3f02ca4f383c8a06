// Package redistest gives tests and benchmarks real Redis servers, which it starts
// on loopback from the installed redis-server, or from the program that
// KEYACTOR_REDIS_SERVER names. Without one it skips the test, or fails it where CI
// is set.
//
// [URL] names a server that a tracker accepts. [Private] is one that a test may
// configure, kill and restart, and [NewProxy] stands between a client and a server
// to cut, hang or lose what passes.
package redistest

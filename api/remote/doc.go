// Package remote reaches keys in other processes, over Proto.Actor's remoting. The
// host starts that, and gives its actor system to api.Start.
//
// [Serve] opens a runtime's caches, trackers, paginators and actors by name. In
// another process, [Cache], [Memo], [Tracker], [Paginator] and [Actors] return a
// stand-in: a local PID that takes the same messages. A [Fleet] spreads the keys of
// a cache or a paginator over several processes, so that only one loads each.
//
// Every request gets one reply. If the other process is killed or frozen, or cannot
// be reached, that has [ErrUnreachable] within about five seconds. A request is never sent twice.
//
// Without TLS that checks clients' certificates, everyone who can reach the port is
// trusted: with what is served, and with every other actor of the system.
package remote

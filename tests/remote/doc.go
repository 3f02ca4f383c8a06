// Package remote tests stand-ins and fleets over loopback: between actor systems in
// one process, and between processes that are killed, frozen and restarted. It has only tests.
package remote

// Package actors is the home of the key actors: package cache holds the actor of
// a cached key, package tracker that of a tracked request, and package custom a user's own.
//
// An actor never blocks and never calls users' code: loaders, codecs and store
// calls run on monitored workers, which report back by message. Routing and
// restarts belong to package supervisor.
//
// Programs use the actors through package api. Their constructors take types
// that only this module can make.
package actors

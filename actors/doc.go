// Package actors holds the state machines of the key actors, one for a cached
// value and one for a tracked request, and the jobs that their workers run.
//
// An actor here never blocks and never calls users' code: loaders, codecs and
// store calls run on monitored workers, which report back by message. Routing
// and restarts belong to package supervisor.
//
// Programs use it through package api. Its caches and trackers can be made only
// from inside this module.
package actors

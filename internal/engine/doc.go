// Package engine holds what the components of one runtime share: the actor system, the
// clock, the log, the event bus, the workers and the phases of closing. It knows
// nothing of keys.
//
// The constructors of supervisor, actors, filter and pool all take an [*Env],
// which no program outside this module can make.
package engine

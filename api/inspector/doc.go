// Package inspector serves a web page about a runtime or a store: halted
// requests, figures, computations in flight, charts and the largest entries.
//
// The page is embedded and fetches nothing from elsewhere. It counts no hit and
// runs no loader. It has no login of its own: mount it behind yours.
package inspector

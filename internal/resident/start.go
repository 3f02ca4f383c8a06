package resident

import "github.com/keyactor/keyactor/internal/host"

// Config describes a filter actor. E is filter.Entry and S is filter.Strategy,
// which this package cannot name because package filter imports it.
type Config[E, S any] struct {
	Name               string
	Records            Records[E]
	Strategy           S
	MaxEntries         int
	MaxBytes, MinBytes int64
}

// start is package filter's constructor. It is handed over here so that it need
// not be exported to users.
var start any

// Provide is called once, when package filter is initialized.
func Provide[E, S any](constructor func(*host.Env, Config[E, S]) (*Filter[E], error)) {
	start = constructor
}

// StartFilter spawns a filter actor.
func StartFilter[E, S any](env *host.Env, config Config[E, S]) (*Filter[E], error) {
	return start.(func(*host.Env, Config[E, S]) (*Filter[E], error))(env, config)
}

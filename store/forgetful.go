package store

import (
	"context"
	"errors"
)

// Forgetful is a Store on a server that can be set up to lose records. That costs
// a cache only a reload. Whatever must not be forgotten, such as a tracker's
// requests, asks once before it uses the store.
type Forgetful interface {
	// CheckDurable returns nil if the server evicts no record but entries and keeps
	// each acknowledged change through a crash, or if the user has accepted the
	// risk. Otherwise the error matches [ErrMayForget], and names the setting. Any
	// other error means that the server could not be asked.
	CheckDurable(ctx context.Context) error
}

// ErrMayForget means that a store's server is not known to keep what it acknowledges.
var ErrMayForget = errors.New("the server may forget records")

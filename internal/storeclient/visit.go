package storeclient

import (
	"fmt"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/store"
)

// Visit returns a link for one job on a store. It follows no changes, so its tables
// are not started, and it needs no closing. A table without a name scans all names.
func Visit(env *engine.Env, s store.Store) *Link {
	l := &Link{env: env, store: s, label: fmt.Sprintf("%T", s), listeners: map[string]*Table{}}
	if named, ok := s.(fmt.Stringer); ok {
		l.label = named.String()
	}
	return l
}

// Anticipate applies a change to a started table's memory now, ahead of the feed.
func (t *Table) Anticipate(change store.Change) { t.onChange(change) }

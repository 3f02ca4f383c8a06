package memsize

import (
	"reflect"
	"unsafe"
)

// heldLocks are the mutexes that a walk has taken. A value may point to a live
// object, such as a client or a context, and to read one of its maps during a
// write would end the process. A walk never waits, so it cannot deadlock.
type heldLocks struct{ held map[mutex]bool }

type mutex interface {
	TryLock() bool
	Unlock()
}

// lock takes the value's mutexes, and reports whether it has them all.
func (h *heldLocks) lock(value unsafe.Pointer, l *layout) bool {
	for _, ref := range l.locks {
		pointer := reflect.NewAt(ref.typ, unsafe.Add(value, ref.offset))
		if ref.kind == reflect.Pointer {
			pointer = pointer.Elem()
		}
		m, ok := pointer.Interface().(mutex)
		if !ok || pointer.IsNil() || h.held[m] {
			continue
		}
		if !m.TryLock() {
			return false
		}
		if h.held == nil {
			h.held = map[mutex]bool{}
		}
		h.held[m] = true
	}
	return true
}

func (h *heldLocks) unlockAll() {
	for m := range h.held {
		m.Unlock()
	}
}

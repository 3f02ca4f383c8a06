package storecopy

import (
	"testing"

	"github.com/keyactor/keyactor/store"
)

func balance(value string) store.Content {
	c := entry("ann", value)
	c.Name, c.Kind = "accounts", store.KindState
	return c
}

func TestALaterStateReplacesItsEarlierCopy(t *testing.T) {
	eachDirection(t, func(t *testing.T, from, to *end) {
		for _, value := range []string{"100", "150"} {
			from.put(balance(value))
			from.wantCopy(to, Counts{Requests: 1, Copied: 1})
			to.wantContents(from.contents())
		}
	})
}

func TestAStateThatBothStoresHaveChangedIsAConflict(t *testing.T) {
	for name, change := range map[string]func(*end, store.Content){"written": func(e *end, c store.Content) { e.put(c) }, "deleted": (*end).remove} {
		t.Run(name, func(t *testing.T) {
			from, to := onSQLite(t), onSQLite(t)
			from.put(balance("100"))
			from.wantCopy(to, Counts{Requests: 1, Copied: 1})
			change(to, balance("0"))
			from.put(balance("150"))
			before := to.contents()
			_, err := from.copyTo(to)
			wantRefusal(t, err, "an actor's state")
			to.wantContents(before)
		})
	}
}

package request

import (
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// Lapsed returns the halt of a claim whose lease has run out. Its reason names
// the steps in doubt if the claim was read with its payload.
func Lapsed(claim *store.Record) store.Content {
	halt := claim.Content
	halt.State, halt.Reason = messages.StateHalted, "node "+claim.Node+" was lost: its lease ran out"
	// A history that cannot be read is kept as it is.
	if h, err := HistoryOf(claim); err == nil {
		halt.Version = h.notes()
		if journal, err := h.Journal(); err == nil {
			halt.Reason += journal.Doubts()
		}
	}
	return halt
}

package cache

import (
	"strings"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// maxReasonSize bounds the stored text of a "not found".
const maxReasonSize = 4096

// storedNotFound is a loader's "not found" that has come back from the store, which keeps only its text.
type storedNotFound string

func (e storedNotFound) Error() string { return string(e) }
func (storedNotFound) Unwrap() error   { return messages.ErrNotFound }

// reasonOf returns what a row keeps of a "not found".
func reasonOf(answer error) string {
	text := answer.Error()
	switch {
	case text == messages.ErrNotFound.Error():
		return ""
	case len(text) > maxReasonSize:
		return strings.ToValidUTF8(text[:maxReasonSize], "")
	}
	return text
}

func notFoundOf(stored *store.Record) error {
	if stored.Reason == "" {
		return messages.ErrNotFound
	}
	return storedNotFound(stored.Reason)
}

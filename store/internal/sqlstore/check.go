package sqlstore

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// framing is room for what an encoding adds to a value of the largest size.
const framing = 64 << 10

func checkName(name string) error {
	if name == "" || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return errors.New("the Name must be UTF-8 without control characters, and not empty")
	}
	return checkSize("Name", len(name), store.MaxNameSize)
}

func checkSize(field string, size, limit int) error {
	if size > limit {
		return fmt.Errorf("%s has %d bytes, and the limit is %d", field, size, limit)
	}
	return nil
}

func checkDuration(field string, d time.Duration) error {
	if d < 0 {
		return fmt.Errorf("%s is negative: %v", field, d)
	}
	return nil
}

func checkAddress(name string, key []byte) error {
	return cmp.Or(checkName(name), checkSize("Key", len(key), store.MaxKeySize))
}

func textSize(c *store.Content) int {
	size := len(c.Token) + len(c.Node) + len(c.Owner) + len(c.Fingerprint) + len(c.Reason) + len(c.Codec) + len(c.Version)
	for _, tag := range c.Tags {
		size += len(tag) + 1
	}
	return size
}

func checkContent(c *store.Content) error {
	if c.Kind != store.KindEntry && c.Kind != store.KindRequest && c.Kind != store.KindState {
		return fmt.Errorf("the Kind must be KindEntry, KindRequest or KindState, not %d", c.Kind)
	}
	if c.Resumable && (c.Kind != store.KindRequest || c.State == messages.StateCompleted) {
		return errors.New("only a request that has not completed can be Resumable")
	}
	if c.Token == "" {
		return errors.New("the Token is empty")
	}
	return cmp.Or(
		checkAddress(c.Name, c.Key),
		checkSize("Value", len(c.Value), store.MaxValueSize+framing),
		checkSize("Args", len(c.Args), store.MaxValueSize+framing),
		checkSize("the text of Tags, Reason and the other strings", textSize(c), store.MaxValueSize),
		checkDuration("MaxAge", c.MaxAge),
		checkDuration("MaxIdle", c.MaxIdle),
	)
}

func checkClaim(c *store.Claim) error {
	return cmp.Or(checkContent(&c.Content), checkDuration("Lease", c.Lease))
}

func checkWrite(w *store.Write) error {
	switch w.State {
	case messages.StateUnknown:
		return checkAddress(w.Name, w.Key)
	case messages.StateProcessing, messages.StateCompleted, messages.StateFailed, messages.StateHalted:
	default:
		return fmt.Errorf("a record cannot have the State %q", w.State)
	}
	if w.IfToken == "" && (w.Kind == store.KindRequest || w.Kind == store.KindState) {
		return errors.New("a request or a state can only be written with IfToken")
	}
	return checkContent(&w.Content)
}

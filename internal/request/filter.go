package request

import (
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/keyactor/keyactor/internal/fingerprint"
)

// Filter selects cases. A case must match each field that is set.
type Filter struct {
	// Text is a part of the ID, the details or the route, or the ID's hash. Reason
	// is a part of the reason. Neither minds upper and lower case. An HTTP request's
	// key and path match with or without percent-encoding.
	Text, Reason string
	// Step names a step that has begun and has no result on record. Only a case
	// that was read with its steps can match.
	Step string
	// OlderThan and NewerThan bound the Age.
	OlderThan, NewerThan time.Duration
}

// Matches reports whether the filter selects the case.
func (f *Filter) Matches(c *Case) bool {
	switch {
	case f.OlderThan != 0 && c.Age < f.OlderThan, f.NewerThan != 0 && c.Age >= f.NewerThan:
		return false
	case !mentions(c.Reason, f.Reason):
		return false
	case !c.hasText(f.Text):
		return false
	case f.Step == "":
		return true
	}
	// Steps that cannot be read match no name.
	journal, _ := c.Journal()
	step := journal.Find(f.Step)
	return step != nil && step.Stage == Begun
}

func (c *Case) hasText(text string) bool {
	if mentions(c.ID, text) || mentions(string(c.Route), text) || mentions(c.Details, text) || HashOf(c.ID) == text {
		return true
	}
	// In any other ID a percent sign is only itself.
	if c.Route == "" && !fingerprint.IsHTTP(c.Fingerprint) {
		return false
	}
	id, route := unescaped(c.ID), unescaped(string(c.Route))
	if mentions(id, text) || mentions(route, unescaped(text)) {
		return true
	}
	// A client sends a key that has spaces or commas in double quotes.
	key, err := strconv.Unquote(text)
	_, own, _ := strings.Cut(id, ":")
	return err == nil && text[0] == '"' && strings.EqualFold(own, key)
}

// unescaped undoes percent-encoding. Unlike net/url it passes over a broken escape,
// as in a path that was cut.
func unescaped(text string) string {
	if !strings.Contains(text, "%") {
		return text
	}
	plain := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		b := text[i]
		if b == '%' && i+2 < len(text) {
			if escaped, err := strconv.ParseUint(text[i+1:i+3], 16, 8); err == nil {
				b, i = byte(escaped), i+2
			}
		}
		plain = append(plain, b)
	}
	return string(plain)
}

func mentions(text, part string) bool {
	// ToLower makes all bytes that are not UTF-8 alike.
	return strings.Contains(text, part) || utf8.ValidString(part) && strings.Contains(strings.ToLower(text), strings.ToLower(part))
}

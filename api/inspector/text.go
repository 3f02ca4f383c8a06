package inspector

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// previewLength is how many characters of a key or a value are shown.
const previewLength = 200

// exact quotes text that would otherwise look like other text: one with
// invisible characters, bytes that are not UTF-8, or space at an end.
func exact(text string) string {
	if utf8.ValidString(text) && text == strings.TrimSpace(text) && !strings.HasPrefix(text, `"`) &&
		!strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return text
	}
	return strconv.Quote(text)
}

func preview(text string) string { return shortened(text, previewLength) }

func shortened(text string, characters int) string {
	if short := fmt.Sprintf("%.*s", characters, text); len(short) < len(text) {
		return short + "…"
	}
	return text
}

// timeText is in UTC, as a provider's records and the keyactor command are.
func timeText(at time.Time) string {
	if at.IsZero() {
		return ""
	}
	return at.UTC().Format(time.DateTime) + " UTC"
}

// keyText shows a key that is in memory. Package fmt catches a String method's panic.
func keyText(key any) string {
	if text, ok := key.(string); ok && text == "" {
		return `""`
	}
	return exact(preview(fmt.Sprintf("%+v", key)))
}

func problem(subject string, err error) string {
	return fmt.Sprintf("Cannot read %s: %v", subject, err)
}

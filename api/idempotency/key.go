package idempotency

import (
	"errors"
	"fmt"
	"strings"
)

const maxKeyLength = 255

// The texts of these complete the sentence "The Idempotency-Key header ...".
var (
	errKeyRepeated  = errors.New("is given more than once")
	errKeyEmpty     = errors.New("is empty")
	errKeyTooLong   = fmt.Errorf("has more than %d characters", maxKeyLength)
	errKeyNotASCII  = errors.New("has a character that is not printable ASCII")
	errKeyNotQuoted = errors.New("needs double quotes around a key that has spaces, commas or quotes")
	errKeyEscape    = errors.New("has a backslash that is followed by neither a quote nor a backslash")
	errKeyUnclosed  = errors.New("lacks its closing quote")
	errKeyTrailing  = errors.New("goes on after its closing quote")
)

// parseKey reads a header's values as one key, bare or quoted.
func parseKey(values []string) (key string, err error) {
	if len(values) != 1 {
		return "", errKeyRepeated
	}
	key = strings.Trim(values[0], " \t")
	// The longest spelling of a key has two quotes, and an escape for each character.
	if len(key) > 2+2*maxKeyLength {
		return "", errKeyTooLong
	}
	for i := range len(key) {
		if key[i] < ' ' || key[i] > '~' {
			return "", errKeyNotASCII
		}
	}
	switch {
	case strings.HasPrefix(key, `"`):
		key, err = unquote(key[1:])
	// A proxy joins repeated headers with commas, and a shell may leave single quotes in.
	case strings.ContainsAny(key, ` ,"`) || strings.HasPrefix(key, "'"):
		err = errKeyNotQuoted
	}
	switch {
	case err != nil:
		return "", err
	case key == "":
		return "", errKeyEmpty
	case len(key) > maxKeyLength:
		return "", errKeyTooLong
	}
	return key, nil
}

// unquote reads a structured field's string (RFC 8941) from after its opening quote.
func unquote(text string) (string, error) {
	key := make([]byte, 0, 64)
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '"':
			if i != len(text)-1 {
				return "", errKeyTrailing
			}
			return string(key), nil
		case '\\':
			if i++; i == len(text) || text[i] != '"' && text[i] != '\\' {
				return "", errKeyEscape
			}
		}
		key = append(key, text[i])
	}
	return "", errKeyUnclosed
}

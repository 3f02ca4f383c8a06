package idempotency

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/url"
	"strings"
)

// GlobalScope is the scope that [Global] returns, to pass to [ID]. No header can have this value.
const GlobalScope = "\x00global"

// Global is the scope for keys that all callers share, as the event IDs of one
// webhook sender do. Whoever repeats a request with its key gets its response.
func Global(*http.Request) string { return GlobalScope }

// ByHeader returns a scope that is the value of a request header, such as
// Authorization. A retry with another value is another caller's request and
// runs again, so prefer an account's ID where tokens are short-lived.
func ByHeader(name string) func(*http.Request) string {
	name = http.CanonicalHeaderKey(name)
	return func(r *http.Request) string {
		if name == "Host" { // net/http moves it out of the header
			return r.Host
		}
		if value := strings.Join(r.Header[name], "\n"); strings.Trim(value, "\n") != "" {
			return value
		}
		return ""
	}
}

// ID returns the tracker's ID for a caller's key, given without quotes.
//
// It is the first 32 hex digits of the scope's SHA-256 (or "global"), a colon,
// and the key, in which whatever a shell would act on is percent-encoded. All
// the IDs of one scope begin with ID(scope, "").
func ID(scope, key string) string {
	id := make([]byte, 0, 128)
	if scope == GlobalScope {
		id = append(id, "global"...)
	} else {
		sum := sha256.Sum256(append(id, scope...))
		id = hex.AppendEncode(id, sum[:16])
	}
	id = append(id, ':')
	for _, b := range []byte(key) {
		if 'a' <= b && b <= 'z' || '0' <= b && b <= '9' || 'A' <= b && b <= 'Z' || strings.IndexByte("-_.:/+=@", b) >= 0 {
			id = append(id, b)
		} else {
			id = hex.AppendEncode(append(id, '%'), []byte{b})
		}
	}
	return string(id)
}

// KeyOf returns the key in an ID that [ID] made, such as that of a halted request.
// It is empty if the ID has no key.
func KeyOf(id string) string {
	_, escaped, _ := strings.Cut(id, ":")
	key, _ := url.PathUnescape(escaped)
	return key
}

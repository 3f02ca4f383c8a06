package rpc

import (
	"encoding/base64"
	"net/http"
	"strings"
)

// Metadata whose name ends in -bin is bytes. gRPC's handlers see those, and Connect's
// see base64. Calls and answers have base64 without padding, so that both agree.

func isBinary(name string) bool { return strings.HasSuffix(strings.ToLower(name), "-bin") }

// EncodeMetadata returns the values of a name as a call or an answer has them.
func EncodeMetadata(name string, values []string) []string {
	if !isBinary(name) {
		return values
	}
	encoded := make([]string, len(values))
	for i, value := range values {
		encoded[i] = base64.RawStdEncoding.EncodeToString([]byte(value))
	}
	return encoded
}

// DecodeMetadata undoes EncodeMetadata. What is not base64 is taken for the bytes themselves.
func DecodeMetadata(name string, values []string) (decoded []string) {
	if !isBinary(name) {
		return values
	}
	for _, value := range values {
		decoded = append(decoded, decodeJoined(value)...)
	}
	return decoded
}

// decodeJoined takes several values too, since a proxy may join them with commas.
func decodeJoined(value string) (decoded []string) {
	for part := range strings.SplitSeq(value, ",") {
		raw, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.TrimSpace(part), "="))
		if err != nil {
			return []string{value}
		}
		decoded = append(decoded, string(raw))
	}
	return decoded
}

// respell gives binary metadata its one spelling.
func respell(header http.Header) {
	for name, values := range header {
		header[name] = EncodeMetadata(name, DecodeMetadata(name, values))
	}
}

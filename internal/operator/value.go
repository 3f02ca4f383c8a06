package operator

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/fingerprint"
	"github.com/keyactor/keyactor/store"
)

// The codecs whose values can be shown and typed as JSON.
const (
	CodecCBOR = "cbor"
	CodecJSON = "json"
)

// Encode returns what the named codec would have written for a value that is given as JSON.
func Encode(record *store.Record, given []byte, codecName string) ([]byte, error) {
	if codecName != CodecCBOR && codecName != CodecJSON {
		return nil, fmt.Errorf("the tracker's codec is %q, which cannot be made from JSON; give its bytes to 'keyactor resolve' with --file and --raw, or call Resolve in the service", codecName)
	}
	text, err := readJSON(given)
	switch {
	case err != nil:
		return nil, err
	case codecName == CodecCBOR:
		return codec.FromJSON(text)
	case HoldsResponse(record):
		return text, new(idempotency.Response).UnmarshalJSON(text)
	}
	return text, nil
}

// HoldsResponse reports whether the request is the HTTP middleware's, whose type
// is the one that is known without the service.
func HoldsResponse(record *store.Record) bool {
	return record.Codec == CodecJSON && fingerprint.IsHTTP(record.Fingerprint)
}

// readJSON returns valid JSON in UTF-8. It honours a byte-order mark, which Windows tools write.
func readJSON(given []byte) ([]byte, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), given)
	switch {
	case err != nil || !utf8.Valid(text) || bytes.IndexByte(text, 0) >= 0:
		return nil, errors.New("the value is neither UTF-8, nor UTF-16 with a byte-order mark; save it as UTF-8")
	case len(bytes.TrimSpace(text)) == 0:
		return nil, errors.New("the value is empty; the JSON for no value is null")
	}
	err = json.Unmarshal(text, new(json.RawMessage))
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		before := text[:max(syntax.Offset-1, 0)]
		column := utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:]) + 1
		return nil, fmt.Errorf("the value is not JSON: line %d, column %d: %w (text needs double quotes)", bytes.Count(before, []byte("\n"))+1, column, err)
	}
	return bytes.TrimSpace(text), err
}

package storeadmin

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
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/store"
)

// The codecs whose values can be shown and typed as JSON.
const (
	CodecCBOR = "cbor"
	CodecJSON = "json"
)

// Encode returns what the named codec would have written for a value that is given
// as JSON. The fingerprint is the request's, or empty for the result of a step.
func Encode(given []byte, codecName, requestFingerprint string) ([]byte, error) {
	if codecName != CodecCBOR && codecName != CodecJSON {
		return nil, fmt.Errorf("the codec is %q, which cannot be made from JSON; give its bytes to the keyactor command with --file and --raw, or resolve it in the service's code", codecName)
	}
	text, err := readJSON(given)
	switch {
	case err != nil:
		return nil, err
	case codecName == CodecCBOR:
		return codec.FromJSON(text)
	case HoldsResponse(codecName, requestFingerprint):
		return text, new(idempotency.Response).UnmarshalJSON(text)
	}
	return text, nil
}

// Format returns the arguments of Encode for the value of a Resolve or a ResolveStep.
func Format(record *store.Record, ruling *request.Ruling) (codecName, requestFingerprint string) {
	if ruling.Verdict == request.ResolveStep {
		// A ruling on a history that cannot be read gets its own error.
		history, _ := request.HistoryOf(record)
		return StepCodec(&history, ruling.Step), ""
	}
	return record.Codec, record.Fingerprint
}

// HoldsResponse reports whether a request is the HTTP middleware's, whose type
// is the one that is known without the service.
func HoldsResponse(codecName, requestFingerprint string) bool {
	return codecName == CodecJSON && fingerprint.IsHTTP(requestFingerprint)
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

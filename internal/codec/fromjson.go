package codec

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// maxDigits bounds a number in JSON, since parsing one takes more than linear time.
const maxDigits = 100_000

// FromJSON turns JSON into CBOR for [Values.Unmarshal]. It reads back the
// "$base64" and "$type" objects of [ToJSON]. An error wraps [messages.ErrInvalid].
func FromJSON(text []byte) ([]byte, error) {
	r := jsonReader{json.NewDecoder(bytes.NewReader(text)), encoder{limit: store.MaxValueSize}}
	r.tokens.UseNumber()
	err := checkJSON(text)
	if err == nil {
		err = r.item()
	}
	if err != nil {
		return nil, fmt.Errorf("%w: cannot use the JSON: %w", messages.ErrInvalid, err)
	}
	return r.e.buf, nil
}

// checkJSON finds what a reader of tokens lets pass.
func checkJSON(text []byte) error {
	if !utf8.Valid(text) {
		return faultf("it is not UTF-8")
	}
	return json.Unmarshal(text, new(json.RawMessage))
}

type jsonReader struct {
	tokens *json.Decoder
	e      encoder
}

func (r *jsonReader) item() error {
	token, err := r.tokens.Token()
	switch token := token.(type) {
	case nil:
		r.e.null()
	case bool:
		r.e.bool(token)
	case string:
		err = r.e.string(token)
	case json.Number:
		err = r.number(token)
	case json.Delim:
		if token == '[' {
			err = r.array()
		} else {
			err = r.object()
		}
		if err == nil {
			_, err = r.tokens.Token() // the closing bracket
		}
	}
	if err != nil {
		return err
	}
	return r.e.room(0)
}

func (r *jsonReader) number(number json.Number) error {
	if len(number) > maxDigits {
		return faultf("a number has more than %d digits", maxDigits)
	}
	if !strings.ContainsAny(number.String(), ".eE") {
		n, _ := new(big.Int).SetString(number.String(), 10)
		return r.e.bigInt(n)
	}
	f, err := number.Float64()
	if err != nil {
		return errFloatRange
	}
	r.e.float(f)
	return nil
}

func (r *jsonReader) array() error {
	start, n := len(r.e.buf), uint64(0)
	for ; r.tokens.More(); n++ {
		if err := r.item(); err != nil {
			return err
		}
	}
	r.e.headAt(start, majorArray, n)
	return nil
}

func (r *jsonReader) object() error {
	e := &r.e
	start, entries := len(e.buf), []entry(nil)
	for r.tokens.More() {
		en := entry{start: len(e.buf)}
		if err := r.item(); err != nil {
			return err
		}
		en.value = len(e.buf)
		if err := r.item(); err != nil {
			return err
		}
		en.end = len(e.buf)
		entries = append(entries, en)
	}
	member := func(name string) []byte {
		for _, en := range entries {
			if bytes.Equal(e.buf[en.start:en.value], appendString(nil, name)) {
				return e.buf[en.value:en.end]
			}
		}
		return nil
	}
	switch {
	case len(entries) == 1 && member(memberBase64) != nil:
		text, err := (&decoder{data: member(memberBase64)}).string()
		b, notBase64 := base64.StdEncoding.DecodeString(text)
		if err != nil || notBase64 != nil {
			return faultf("%s must be text in standard base64", memberBase64)
		}
		e.buf = e.buf[:start]
		return e.bytes(b)
	case len(entries) == 2 && member(memberType) != nil && member(memberValue) != nil:
		pair := slices.Concat(member(memberType), member(memberValue))
		e.buf = append(appendHead(appendHead(e.buf[:start], majorTag, tagTyped), majorArray, 2), pair...)
		return nil
	}
	if e.finishMap(start, entries); e.metAlikeKeys {
		return faultf("an object has two members of one name")
	}
	return nil
}

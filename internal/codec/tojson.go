package codec

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Members of the objects that stand for what JSON lacks.
const (
	memberBase64   = "$base64"
	memberType     = "$type"
	memberValue    = "$value"
	memberCacheKey = "$cacheKey"
	memberDigest   = "$sha256"
)

// ToJSON shows a key or a value as compact JSON that is safe to print. Times are
// RFC 3339 text, bytes are text or {"$base64": ...}, a dynamic type that JSON
// lacks is {"$type": ..., "$value": ...}, and the result of a CacheKey method is
// {"$cacheKey": ...}. A map's key that is not text is given as its JSON, in text.
// The key of a very large argument is {"$sha256": ...}.
func ToJSON(data []byte) ([]byte, error) {
	d, err := newItemDecoder(data)
	if err == nil {
		w := jsonWriter{d: d}
		if err = w.item(); err == nil {
			return w.out, nil
		}
	}
	return nil, fmt.Errorf("cannot show as JSON: %w", err)
}

type jsonWriter struct {
	d     *decoder
	out   []byte
	depth int
	// inKey is set within a map's key. Keys of keys are left unquoted, since each
	// round of quoting can double the size.
	inKey bool
}

func (w *jsonWriter) write(text string) { w.out = append(w.out, text...) }

func (w *jsonWriter) item() (err error) {
	// Tags count here, which the check for well-formedness lets pass more freely.
	if w.depth++; w.depth > maxItemDepth {
		return errTooDeep
	}
	switch d := w.d; {
	case d.skipNull():
		w.write("null")
	case d.atBool():
		w.out = strconv.AppendBool(w.out, d.take(1)[0] == itemTrue)
	case d.atInteger():
		var n big.Int
		err = d.bigInt(&n)
		w.out = n.Append(w.out, 10)
	case d.atFloat():
		err = w.float()
	case d.major() == majorText || d.major() == majorBytes:
		err = w.bytes()
	case d.major() == majorArray:
		err = w.list(majorArray, "[", "]", w.item)
	case d.major() == majorMap:
		err = w.list(majorMap, "{", "}", w.member)
	default:
		err = w.tagged()
	}
	w.depth--
	return err
}

func (w *jsonWriter) float() error {
	f, err := w.d.float()
	format := byte('f')
	if size := math.Abs(f); size != 0 && (size < 1e-6 || size >= 1e21) {
		format = 'e'
	}
	text := strconv.AppendFloat(nil, f, format, -1, 64)
	switch {
	case math.IsNaN(f) || math.IsInf(f, 0):
		w.quote(text)
	case bytes.ContainsAny(text, ".e"):
		w.out = append(w.out, text...)
	default:
		w.out = append(append(w.out, text...), ".0"...) // so that it reads back as a float
	}
	return err
}

func (w *jsonWriter) bytes() error {
	isText := w.d.major() == majorText
	b, err := w.d.bytes()
	unreadable := func(r rune) bool { return !unicode.IsPrint(r) && !unicode.IsSpace(r) }
	if isText || utf8.Valid(b) && !bytes.ContainsFunc(b, unreadable) {
		w.quote(b)
		return err
	}
	w.write(`{"` + memberBase64 + `":"`)
	w.out = base64.StdEncoding.AppendEncode(w.out, b)
	w.write(`"}`)
	return err
}

// quote escapes more than encoding/json does: all that a terminal might act on.
func (w *jsonWriter) quote(text []byte) {
	w.write(`"`)
	for _, r := range string(text) {
		switch {
		case r == '"' || r == '\\':
			w.out = append(w.out, '\\', byte(r))
		case r == '\n':
			w.write(`\n`)
		case unicode.IsPrint(r):
			w.out = utf8.AppendRune(w.out, r)
		default:
			for _, unit := range utf16.AppendRune(nil, r) {
				w.out = fmt.Appendf(w.out, `\u%04x`, unit)
			}
		}
	}
	w.write(`"`)
}

func (w *jsonWriter) list(major byte, opening, closing string, element func() error) error {
	w.write(opening)
	separator := ""
	err := w.d.each(major, func() error {
		w.write(separator)
		separator = ","
		return element()
	})
	w.write(closing)
	return err
}

func (w *jsonWriter) member() error {
	start, nested := len(w.out), w.inKey
	w.inKey = true
	if err := w.item(); err != nil {
		return err
	}
	if w.inKey = nested; !nested && w.out[start] != '"' {
		key := bytes.Clone(w.out[start:])
		w.out = w.out[:start]
		w.quote(key)
	}
	w.write(":")
	return w.item()
}

func (w *jsonWriter) tagged() error {
	switch d := w.d; {
	case d.skipTag(tagPointer):
		return w.item()
	case d.atTag(tagTime):
		t, err := d.time()
		if _, offset := t.Zone(); offset%60 != 0 {
			t = t.UTC() // RFC 3339 would drop the offset's seconds, and so name another instant
		}
		w.quote(t.AppendFormat(nil, time.RFC3339Nano))
		return err
	case d.skipTag(tagCacheKey):
		return w.object(memberCacheKey)
	case d.skipTag(tagDigest):
		sum, err := d.bytes()
		w.out = fmt.Appendf(w.out, `{"%s":"%x"}`, memberDigest, sum)
		return err
	case d.skipTag(tagTyped):
		if err := d.tuple(2); err != nil {
			return err
		}
		return w.object(memberType, memberValue)
	}
	return w.d.unexpected("a part of a key or a value")
}

// object shows the next items as members with the given names.
func (w *jsonWriter) object(names ...string) error {
	separator := "{"
	for _, name := range names {
		w.write(separator + `"` + name + `":`)
		if err := w.item(); err != nil {
			return err
		}
		separator = ","
	}
	w.write("}")
	return nil
}

package fingerprint

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"io"
	"maps"
	"mime/multipart"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// These open each field or part, and close the list.
const (
	nextItem  = '+'
	endOfList = '.'
)

// maxFields is how many net/url reads. It counts empty ones too, and reads none past
// that. It also bounds the members of the JSON objects that are open at one time.
const maxFields = 10_000

// fieldOverhead is the most that a field's marks and lengths take.
const fieldOverhead = 2 + 3*binary.MaxVarintLen32

// fields writes a query or a URL-encoded form, decoded and sorted by name.
func (w *writer) fields(encoded string) bool {
	// Servers disagree on whether a semicolon separates fields.
	if strings.Contains(encoded, ";") || strings.Count(encoded, "&") >= maxFields {
		return false
	}
	size := 2
	for field := range strings.SplitSeq(encoded, "&") {
		name, _, _ := strings.Cut(field, "=")
		if strings.ContainsFunc(name, foreignToNames) {
			return false
		}
		size += len(field) + len(name) + fieldOverhead
	}
	w.reserve(size)
	return w.attempt(asFields, func() bool {
		base := len(w.items)
		for field := range strings.SplitSeq(encoded, "&") {
			if field != "" && !w.field(field) {
				return false
			}
		}
		w.sortItems(base)
		w.mark(endOfList)
		return true
	})
}

// repeatsField reports whether a body, read as a form, has one name twice. If it
// is also JSON, the order of its members then decides which value a handler gets.
func repeatsField(body string) bool {
	if strings.Count(body, "&") < 2 {
		return false
	}
	values, _ := url.ParseQuery(body) // A handler gets the fields that do parse.
	for name, all := range values {
		if name != "" && len(all) > 1 {
			return true
		}
	}
	return false
}

func (w *writer) field(field string) bool {
	name, value, hasValue := strings.Cut(field, "=")
	decoded, ok := appendUnescaped(w.emptySpare(len(field)), name)
	split := len(decoded)
	if ok {
		decoded, ok = appendUnescaped(decoded, value)
	}
	if !ok {
		return false
	}
	it := w.beginField(decoded[:split])
	w.bytes(decoded[:split])
	if hasValue {
		w.mark('=')
		w.bytes(decoded[split:])
	}
	w.endField(it)
	return true
}

// appendUnescaped is url.QueryUnescape without its copy.
func appendUnescaped(out []byte, text string) (_ []byte, ok bool) {
	for {
		at := strings.IndexAny(text, "%+")
		if at < 0 {
			return append(out, text...), true
		}
		if out = append(out, text[:at]...); text[at] == '+' {
			out, text = append(out, ' '), text[at+1:]
			continue
		}
		if len(text) < at+3 {
			return out, false
		}
		b, err := strconv.ParseUint(text[at+1:at+3], 16, 8)
		if err != nil {
			return out, false
		}
		out, text = append(out, byte(b)), text[at+3:]
	}
}

// foreignToNames spots XML, broken JSON and prose that is labelled as a form.
// In those a plus is not a space, and the order matters.
func foreignToNames(r rune) bool { return r <= ' ' || strings.ContainsRune(`"<>{}`, r) }

// beginField writes what a field sorts by. Fields such as item[][size] and
// item[][colour] sort as one, because their order says which item each is for.
func (w *writer) beginField(name []byte) item {
	start := len(w.out)
	list, _, _ := bytes.Cut(name, []byte("[]"))
	w.mark(nextItem)
	w.bytes(list)
	return item{start: start, nameEnd: len(w.out)}
}

func (w *writer) endField(it item) {
	it.end = len(w.out)
	w.items = append(w.items, it)
}

// HasParsedForm reports whether r's body has been read into its form fields,
// as middleware that checks a CSRF token does.
func HasParsedForm(r *http.Request) bool {
	return len(r.PostForm) > 0 || r.MultipartForm != nil && len(r.MultipartForm.File) > 0
}

// parsedForm writes the fields and files that were taken out of the body.
func (w *writer) parsedForm(r *http.Request) {
	w.mark(asParsed)
	w.text(r.PostForm.Encode())
	if r.MultipartForm != nil {
		for _, name := range slices.Sorted(maps.Keys(r.MultipartForm.File)) {
			for _, file := range r.MultipartForm.File[name] {
				w.mark(nextItem)
				w.partHeader(file.Header)
				w.upload(file)
			}
		}
	}
	w.mark(endOfList)
}

func (w *writer) upload(header *multipart.FileHeader) {
	hash := sha256.New()
	file, err := header.Open()
	if err == nil {
		_, err = io.Copy(hash, file)
		file.Close()
	}
	if err != nil {
		// The text names a temporary file, so no other request matches.
		io.WriteString(hash, err.Error()) //nolint:errcheck // a hash takes every write
	}
	w.out = hash.Sum(w.out)
}

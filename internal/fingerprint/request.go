package fingerprint

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"maps"
	"mime"
	"net/http"
	"slices"
	"strings"
	"sync"
	"unsafe"
)

const (
	// version also tells these from the fingerprints of other trackers.
	version = "http1:"
	// maxPooled keeps one large request from pinning its buffers.
	maxPooled = 256 << 10
)

// These mark how the bytes after them were made, so that two forms never collide.
const (
	asBytes     = 'b'
	asJSON      = 'j'
	asFields    = 'f'
	asMultipart = 'm'
	asParsed    = 'p'
)

var writers = sync.Pool{New: func() any { return new(writer) }}

// writer builds a canonical form.
type writer struct {
	out []byte
	// items is a stack of the runs of out that wait to be sorted.
	items []item
	// spare is room for sorting. When it is too small it grows to spareSize, once.
	spare     []byte
	spareSize int
	// hashes and byName are room for finding the aliases in one list.
	hashes []uint64
	byName []item
}

// Request returns the fingerprint of r's method, path, query, media type and body.
func Request(r *http.Request, body []byte) string {
	w := writers.Get().(*writer)
	w.out, w.items, w.spareSize = w.out[:0], w.items[:0], 0

	path := r.URL.EscapedPath()
	w.text(r.Method)
	w.text(path)
	// http.StripPrefix gives /v1/orders and /v2/orders one URL, but leaves RequestURI.
	if strings.HasPrefix(r.RequestURI, "/") {
		path, _, _ = strings.Cut(r.RequestURI, "?")
	}
	w.text(path)
	if !w.fields(r.URL.RawQuery) {
		w.mark(asBytes)
		w.text(r.URL.RawQuery)
	}
	w.body(r, body)

	sum := sha256.Sum256(w.out)
	if cap(w.out) <= maxPooled && cap(w.items) <= maxPooled/itemSize {
		writers.Put(w)
	}
	return format(sum)
}

// Text returns the fingerprint of a user's own description of a request.
func Text(description string) string { return format(sha256.Sum256([]byte(description))) }

// IsHTTP reports whether a tracker's fingerprint was made here, and so whether
// the request's value is an HTTP response.
func IsHTTP(fingerprint string) bool { return strings.HasPrefix(fingerprint, version) }

func format(sum [sha256.Size]byte) string {
	text := append(make([]byte, 0, 64), version...)
	return string(base64.RawURLEncoding.AppendEncode(text, sum[:]))
}

func (w *writer) body(r *http.Request, body []byte) {
	if len(body) == 0 && !HasParsedForm(r) {
		return
	}
	mediaType, boundary := w.contentType(r.Header.Get("Content-Type"))
	switch {
	case len(body) == 0:
	case isJSON(mediaType) && w.json(body):
		return
	case mediaType == "application/x-www-form-urlencoded" && w.form(body):
		return
	case boundary != "" && w.multipart(body, boundary, mediaType == "multipart/form-data"):
		return
	}
	w.parsedForm(r)
	w.text(strings.Join(r.Header["Content-Encoding"], ","))
	w.digest(body)
}

// form also takes JSON. curl labels that as a form unless told otherwise, and most handlers never look.
func (w *writer) form(body []byte) bool {
	// Nothing that reads the text keeps it.
	text, size := unsafe.String(unsafe.SliceData(body), len(body)), len(w.out)
	if w.json(body) && !repeatsField(text) {
		return true
	}
	w.out = w.out[:size]
	return w.fields(text)
}

// reserve makes room for n more bytes at once. Growing by steps would take five times the memory.
func (w *writer) reserve(n int) {
	// slices.Grow allocates the room twice in a build that is instrumented or not optimized.
	if size := len(w.out) + n; size > cap(w.out) {
		w.out = append(make([]byte, 0, max(size, cap(w.out)+cap(w.out)/4)), w.out...)
	}
	w.spareSize = max(w.spareSize, n)
}

// emptySpare returns the spare buffer, with room for n bytes.
func (w *writer) emptySpare(n int) []byte {
	if cap(w.spare) < n {
		w.spare = make([]byte, max(n, w.spareSize))
	}
	return w.spare[:0]
}

// contentType writes a Content-Type without what may differ between retries.
func (w *writer) contentType(value string) (mediaType, boundary string) {
	var params map[string]string
	if mediaType = value; value != "application/json" {
		var err error
		if mediaType, params, err = mime.ParseMediaType(value); err != nil {
			w.mark(asBytes)
			w.text(value)
			return "", ""
		}
	}
	if strings.HasPrefix(mediaType, "multipart/") {
		boundary = params["boundary"]
		delete(params, "boundary")
	}
	if charset := strings.ToLower(params["charset"]); charset == "utf-8" {
		delete(params, "charset")
	} else if charset != "" {
		params["charset"] = charset
	}
	w.parameterized(mediaType, params)
	return mediaType, boundary
}

func isJSON(mediaType string) bool {
	return mediaType == "application/json" || mediaType == "text/json" || strings.HasSuffix(mediaType, "+json")
}

func (w *writer) parameterized(value string, params map[string]string) {
	w.mark(asFields)
	w.text(value)
	w.count(len(params))
	if len(params) == 0 {
		return
	}
	for _, name := range slices.Sorted(maps.Keys(params)) {
		w.text(name)
		w.text(params[name])
	}
}

func (w *writer) mark(b byte) { w.out = append(w.out, b) }

func (w *writer) count(n int) { w.out = binary.AppendUvarint(w.out, uint64(n)) }

func (w *writer) text(s string) {
	w.count(len(s))
	w.out = append(w.out, s...)
}

func (w *writer) bytes(b []byte) {
	w.count(len(b))
	w.out = append(w.out, b...)
}

func (w *writer) digest(content []byte) {
	sum := sha256.Sum256(content)
	w.out = append(append(w.out, asBytes), sum[:]...)
}

// attempt keeps what write adds only if it succeeds.
func (w *writer) attempt(kind byte, write func() bool) bool {
	size, items := len(w.out), len(w.items)
	w.mark(kind)
	if write() {
		return true
	}
	w.out, w.items = w.out[:size], w.items[:items]
	return false
}

package idempotency

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"slices"

	"github.com/keyactor/keyactor/internal/fingerprint"
)

// maxFirstRead is the most memory that a Content-Length gets on its word alone.
const maxFirstRead = 64 << 10

// Fingerprint is the default description of a request: a hash of its method,
// path, query, media type and body. JSON members, form fields, query parameters
// and the parts of a multipart form may come in any order, spacing or escaping.
func Fingerprint(r *http.Request, body []byte) string { return fingerprint.Request(r, body) }

func (m *Middleware) fingerprint(r *http.Request, body []byte) string {
	if m.options.Fingerprint == nil {
		return Fingerprint(r, body)
	}
	return fingerprint.Text(m.options.Fingerprint(r, body))
}

// readBody reads all of the body, so that an upload that breaks off makes no claim.
func (m *Middleware) readBody(w http.ResponseWriter, r *http.Request) ([]byte, *Problem) {
	limit := m.options.MaxRequestBytes
	if r.ContentLength > limit {
		return nil, bodyTooLarge(limit)
	}
	if r.Body == nil || r.Body == http.NoBody {
		return nil, nil
	}
	body, err := readAll(http.MaxBytesReader(w, r.Body, limit), r.ContentLength)
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return nil, bodyTooLarge(tooLarge.Limit)
	}
	switch {
	case err != nil:
		return nil, bodyIncomplete(err)
	// With nothing left to compare, different requests would match.
	case len(body) == 0 && r.ContentLength > 0 && m.options.Fingerprint == nil && !fingerprint.HasParsedForm(r):
		return nil, bodyConsumed()
	}
	return body, nil
}

// readAll is io.ReadAll with one allocation for a small body of known length.
func readAll(r io.Reader, length int64) ([]byte, error) {
	body := make([]byte, 0, min(max(length, 0), maxFirstRead)+1)
	for {
		n, err := r.Read(body[len(body):cap(body)])
		body = body[:len(body)+n]
		switch {
		case err == io.EOF:
			return body, nil
		case err != nil:
			return nil, err
		case len(body) == cap(body):
			body = slices.Grow(body, max(len(body), 512))
		}
	}
}

// storedBody gives the handler the bytes that the client sent.
type storedBody struct{ bytes.Reader }

func (*storedBody) Close() error { return nil }

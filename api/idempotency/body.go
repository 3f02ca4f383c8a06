package idempotency

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"sync"

	"github.com/keyactor/keyactor/internal/fingerprint"
)

// maxPooled keeps one large upload from pinning its memory.
const maxPooled = 64 << 10

var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

func recycle(buffer *bytes.Buffer) {
	if buffer.Cap() <= maxPooled {
		buffer.Reset()
		buffers.Put(buffer)
	}
}

// Fingerprint is the default description of a request: a hash of its method,
// path, query, media type and body. JSON members, form fields, query parameters
// and the parts of a multipart form may come in any order, spacing or escaping.
//
// These must stay the same:
//   - In JSON, the order in arrays, and how a number is written: 1 is not 1.0.
//   - In a query or form, the order of the values of one name, or of one name[] list.
//   - In a multipart form, each part's headers, file name and content. The boundary may differ.
//   - At any depth, the order of names that a decoder may take for one. Those differ only
//     in case, by Unicode's folding, or spell one integer, as 7 and 07 do.
//
// Any other body is compared byte for byte. So is one that is compressed, malformed or nested
// over 200 deep, or has over 10,000 fields, parts or members of one object. So is JSON with a
// byte-order mark or not in UTF-8. JSON that is labelled as a form, as by curl -d, is compared as JSON.
//
// A form that outer middleware has parsed is compared as parsed. Of any other body that it
// has read, only the rest is compared.
//
// The handler reads the original bytes. Write your own fingerprint if it acts on the
// spelling, or takes other names for one, such as user_id and userId.
func Fingerprint(r *http.Request, body []byte) string { return fingerprint.Request(r, body) }

func (m *Middleware) fingerprint(r *http.Request, body []byte) string {
	if m.options.Fingerprint == nil {
		return Fingerprint(r, body)
	}
	return fingerprint.Text(m.options.Fingerprint(r, body))
}

// readBody reads all of the body, so that an upload that breaks off makes no claim.
func (m *Middleware) readBody(w http.ResponseWriter, r *http.Request) (*bytes.Buffer, *Problem) {
	limit := m.options.MaxRequestBytes
	if r.ContentLength > limit {
		return nil, bodyTooLarge(limit)
	}
	body := buffers.Get().(*bytes.Buffer)
	if r.Body == nil || r.Body == http.NoBody {
		return body, nil
	}
	err := readAll(body, http.MaxBytesReader(w, r.Body, limit), r.ContentLength)
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return nil, bodyTooLarge(tooLarge.Limit)
	}
	switch {
	case err != nil:
		return nil, bodyIncomplete(err)
	// With nothing left to compare, different requests would match.
	case body.Len() == 0 && r.ContentLength > 0 && !fingerprint.HasParsedForm(r):
		return nil, bodyConsumed()
	}
	return body, nil
}

// readAll believes a declared length once an eighth of it has come. To grow by
// steps to the end would take three times the memory.
func readAll(body *bytes.Buffer, from io.Reader, declared int64) error {
	if declared < 0 {
		if n, err := body.ReadFrom(io.LimitReader(from, maxPooled/2)); err != nil || n < maxPooled/2 {
			return err
		}
		// This collects pieces, and copies them once.
		whole, err := io.ReadAll(io.MultiReader(body, from))
		*body = *bytes.NewBuffer(whole)
		return err
	}
	if declared > maxPooled {
		if n, err := body.ReadFrom(io.LimitReader(from, declared/8)); err != nil || n < declared/8 {
			return err
		}
		body.Grow(int(declared) - body.Len() + bytes.MinRead)
	}
	_, err := body.ReadFrom(from)
	return err
}

// heldBody gives the handler the bytes that the client sent, and recycles them
// with the last one. Like net/http's own body, it may be read from any goroutine.
type heldBody struct {
	mu     sync.Mutex
	buffer *bytes.Buffer
}

func (b *heldBody) Read(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.buffer == nil {
		return 0, io.EOF
	}
	n, err := b.buffer.Read(p)
	if b.buffer.Len() == 0 {
		recycle(b.buffer)
		b.buffer = nil
	}
	return n, err
}

func (*heldBody) Close() error { return nil }

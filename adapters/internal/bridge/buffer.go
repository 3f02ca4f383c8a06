package bridge

import (
	"bytes"
	"net/http"
	"strings"
)

// Buffer is a ResponseWriter for protocols that take an answer whole.
type Buffer struct {
	Status int
	Body   bytes.Buffer
	// Sent is the header as it was at WriteHeader.
	Sent   http.Header
	header http.Header
}

// NewBuffer returns a buffer that starts with the header.
func NewBuffer(header http.Header) *Buffer { return &Buffer{header: header} }

// Header implements [http.ResponseWriter].
func (b *Buffer) Header() http.Header { return b.header }

// WriteHeader implements [http.ResponseWriter].
func (b *Buffer) WriteHeader(status int) {
	if b.Status == 0 {
		b.Status, b.Sent = status, b.header.Clone()
	}
}

func (b *Buffer) Write(p []byte) (int, error) {
	b.WriteHeader(http.StatusOK)
	return b.Body.Write(p)
}

// Trailer returns the trailers, in either of the ways that net/http takes them.
func (b *Buffer) Trailer() http.Header {
	trailer := http.Header{}
	for _, name := range b.Sent["Trailer"] {
		trailer[name] = b.header[name]
	}
	for name, values := range b.header {
		if name, found := strings.CutPrefix(name, http.TrailerPrefix); found {
			trailer[name] = values
		}
	}
	return trailer
}

package idemgrpc

import (
	"net/http"
	"sync"

	"google.golang.org/grpc/metadata"
)

// heldMetadata takes a handler's metadata in place of the call's stream. That
// stream refuses it once the client has gone, and the retry needs it all the same.
type heldMetadata struct {
	method          string
	mu              sync.Mutex
	header, trailer metadata.MD
}

func (h *heldMetadata) Method() string                  { return h.method }
func (h *heldMetadata) SetHeader(md metadata.MD) error  { return h.add(&h.header, md) }
func (h *heldMetadata) SetTrailer(md metadata.MD) error { return h.add(&h.trailer, md) }

// SendHeader sends nothing, since no client may hear of an answer before it is saved.
func (h *heldMetadata) SendHeader(md metadata.MD) error { return h.SetHeader(md) }

func (h *heldMetadata) add(to *metadata.MD, md metadata.MD) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	*to = metadata.Join(*to, md)
	return nil
}

func (h *heldMetadata) take() (header, trailer http.Header) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return headerOf(h.header), headerOf(h.trailer)
}

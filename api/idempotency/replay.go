package idempotency

import (
	"cmp"
	"io"
	"maps"
	"net/http"
	"slices"

	"github.com/keyactor/keyactor/api/idempotency/internal/contentcoding"
)

// replay answers a repeat. It sets no Content-Length, which outer middleware
// that compresses might leave standing.
func (m *Middleware) replay(w http.ResponseWriter, request *http.Request, key string, r *Response) {
	header := w.Header()
	outerCoding := header["Content-Encoding"]
	r.mergeHeader(header)
	m.echoKey(header, key)
	m.adviseRetry(header, false)
	header[replayedHeader] = []string{"true"}
	if len(r.Trailer) > 0 {
		header["Trailer"] = slices.Sorted(maps.Keys(r.Trailer))
	}
	plain := r.decoded(request, outerCoding != nil)
	if plain != nil {
		defer plain.Close()
		for _, name := range []string{"Content-Encoding", "Content-Digest", "Repr-Digest", "Digest", "Content-Md5"} {
			delete(header, name)
		}
		if outerCoding != nil {
			header["Content-Encoding"] = outerCoding
		}
	}
	w.WriteHeader(cmp.Or(r.Status, http.StatusOK))
	if plain != nil {
		if _, err := io.Copy(w, plain); err != nil {
			// Ending in the usual way would pass off part of a body as the whole.
			panic(http.ErrAbortHandler)
		}
	} else if len(r.Body) > 0 {
		_, _ = w.Write(r.Body) // It fails only if the client has gone.
	}
	if len(r.Trailer) > 0 {
		maps.Copy(header, r.Trailer.Clone())
	}
}

// decoded returns a reader of the plain body if this client must not get the
// body as it is stored, and otherwise nil.
func (r *Response) decoded(request *http.Request, compressedOutside bool) io.ReadCloser {
	coding := r.Header["Content-Encoding"]
	if len(coding) == 0 || !compressedOutside && contentcoding.Accepts(request.Header["Accept-Encoding"], coding) {
		return nil
	}
	plain, err := contentcoding.NewReader(coding, r.Body)
	if err != nil {
		// The handler chose a coding that it was not offered, as it would for this client.
		return nil
	}
	return plain
}

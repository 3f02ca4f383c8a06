package idemfiber

import (
	"bufio"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strconv"

	"github.com/valyala/fasthttp"

	"github.com/keyactor/keyactor/adapters/internal/bridge"
)

// maxReadAtOnce is the largest stream of known size that is sent like any other body.
const maxReadAtOnce = 4 << 20

// client is the writer that the middleware answers to.
type client struct {
	*bridge.Buffer
	// stream takes the body in place of the buffer once a stream has begun.
	stream io.Writer
}

func (c *client) Write(p []byte) (int, error) {
	if c.stream != nil {
		return c.stream.Write(p)
	}
	return c.Buffer.Write(p)
}

// Flush has nothing to do, because a stream has no buffer.
func (*client) Flush() {}

// Hijack lets the middleware note that fasthttp is about to give the connection away.
func (*client) Hijack() (net.Conn, *bufio.ReadWriter, error) { return nil, nil, nil }

func (c *client) copyTo(response *fasthttp.Response) {
	c.WriteHeader(http.StatusOK) // unless the middleware has
	response.SetStatusCode(c.Status)
	response.SetBodyRaw(c.Body.Bytes())
	setHeader(&response.Header, c.Sent)
}

// answer settles the request with the response that the handlers have left.
func answer(attempt *bridge.Attempt, fast *fasthttp.RequestCtx, to *client) {
	response, w := &fast.Response, attempt.Writer
	if fast.Hijacked() {
		_, _, _ = http.NewResponseController(w).Hijack()
		attempt.Finish()
		return
	}
	size := response.Header.ContentLength()
	if !response.IsBodyStream() {
		size = len(response.Body())
	}
	header := w.Header()
	clear(header)
	maps.Copy(header, headerOf(&response.Header))
	if size >= 0 {
		header.Set("Content-Length", strconv.Itoa(size))
	}
	if response.IsBodyStream() && (size < 0 || size > maxReadAtOnce) {
		stream(attempt, response, to)
		return
	}
	attempt.Run(func() {
		// A handler that says nothing past its deadline has not answered 200.
		if size > 0 || response.StatusCode() != http.StatusOK || attempt.Context().Err() == nil {
			w.WriteHeader(response.StatusCode())
			_ = copyBody(attempt, response)
		}
	})
	attempt.Finish()
	to.copyTo(response)
}

func copyBody(attempt *bridge.Attempt, from *fasthttp.Response) error {
	err := from.BodyWriteTo(attempt.Writer)
	// fiber gives even a 204 a body, which fasthttp does not send.
	if err == nil || errors.Is(err, http.ErrBodyNotAllowed) {
		return nil
	}
	bridge.CutShort(attempt.Context(), err)
	return err
}

// stream sends a body as it comes. fasthttp reads a stream only after all
// middleware has returned, so the request stays open until then.
func stream(attempt *bridge.Attempt, response *fasthttp.Response, to *client) {
	// Giving a response another stream would close the one that it has.
	source := new(fasthttp.Response)
	swap(source, response)
	source.Header.CopyTo(&response.Header)
	response.ImmediateHeaderFlush = source.ImmediateHeaderFlush
	attempt.Run(func() {
		attempt.Writer.WriteHeader(source.StatusCode())
		_ = http.NewResponseController(attempt.Writer).Flush()
	})
	to.copyTo(response)
	reader, writer := io.Pipe()
	response.SetBodyStream(reader, -1)
	to.stream = writer
	go func() {
		err := io.ErrUnexpectedEOF
		defer func() {
			_ = recover() // The request has halted. Like fasthttp, this outlives a reader that panics.
			writer.CloseWithError(err)
		}()
		attempt.Run(func() { err = copyBody(attempt, source) })
		attempt.Finish()
	}()
}

func swap[T any](a, b *T) { *a, *b = *b, *a }

// headerOf leaves out the length and the default type, which fasthttp adds by itself.
func headerOf(from *fasthttp.ResponseHeader) http.Header {
	var explicit fasthttp.ResponseHeader
	from.CopyTo(&explicit)
	explicit.SetNoDefaultContentType(true)
	header := http.Header{}
	explicit.VisitAll(func(name, value []byte) { header.Add(string(name), string(value)) })
	delete(header, "Content-Length")
	delete(header, "Transfer-Encoding")
	return header
}

// setHeader touches only what differs, so that the rest keeps its spelling.
func setHeader(header *fasthttp.ResponseHeader, to http.Header) {
	from := headerOf(header)
	var stale []string
	header.VisitAll(func(spelled, _ []byte) {
		if name := http.CanonicalHeaderKey(string(spelled)); !slices.Equal(from[name], to[name]) {
			stale = append(stale, string(spelled))
		}
	})
	for _, name := range stale {
		header.Del(name)
	}
	for name, values := range to {
		if name != "Content-Length" && !slices.Equal(from[name], values) {
			for _, value := range values {
				header.Add(name, value)
			}
		}
	}
}

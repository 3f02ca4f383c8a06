package idemgin

import (
	"bufio"
	"net"
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/keyactor/keyactor/adapters/internal/bridge"
)

// unwritten is gin's size for a response that has no header yet.
const unwritten = -1

// writer is c.Writer for the handlers. Like gin's own, it lets the status change
// until something is written. It passes nothing on before a body or a flush,
// because outer middleware may add a body to a status.
type writer struct {
	// ResponseWriter is the outer writer, which serves only Pusher.
	gin.ResponseWriter
	c       *gin.Context
	attempt *bridge.Attempt

	status, size int
	// chosen means that the status is not gin's default.
	chosen bool
	// begun means that the attempt has the status.
	begun bool
	// errorsBefore is the length of c.Errors when the status was chosen or begun.
	errorsBefore int
	// While outer middleware answers, holding is true and the body collects in held.
	holding bool
	held    []byte
}

func (w *writer) Status() int    { return w.status }
func (w *writer) Size() int      { return w.size }
func (w *writer) Written() bool  { return w.size != unwritten }
func (w *writer) answered() bool { return w.chosen || w.Written() }

// failedSince reports whether an error has followed the choice of a success.
func (w *writer) failedSince() bool {
	return w.status < http.StatusBadRequest && len(w.c.Errors) > w.errorsBefore
}

func (w *writer) WriteHeader(status int) {
	if !w.holding {
		bridge.NoticeRecovery(w.attempt.Context(), status)
	}
	if status > 0 && !w.Written() {
		w.status, w.chosen, w.errorsBefore = status, true, len(w.c.Errors)
	}
}

func (w *writer) WriteHeaderNow() { w.size = max(w.size, 0) }

func (w *writer) Write(p []byte) (n int, err error) {
	// Inner gzip middleware ends with an empty write, even if nothing has answered.
	if len(p) == 0 && !w.answered() {
		return 0, nil
	}
	w.WriteHeaderNow()
	if w.holding || len(p) == 0 {
		n, w.held = len(p), append(w.held, p...)
	} else {
		dropEmptyLength(w.Header())
		w.begin()
		n, err = w.attempt.Writer.Write(p)
	}
	w.size += n
	return n, err
}

// dropEmptyLength makes way for a body. After c.AbortWithError, gzip middleware
// declares an empty one before the error middleware around it has answered.
func dropEmptyLength(header http.Header) {
	if header.Get("Content-Length") == "0" {
		header.Del("Content-Length")
	}
}

func (w *writer) WriteString(s string) (int, error) { return w.Write([]byte(s)) }

func (w *writer) Flush() {
	if w.WriteHeaderNow(); !w.holding {
		w.begin()
		_ = http.NewResponseController(w.attempt.Writer).Flush()
	}
}

func (w *writer) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if w.holding {
		return nil, nil, http.ErrNotSupported
	}
	if w.Written() {
		w.begin()
	}
	conn, buffers, err := http.NewResponseController(w.attempt.Writer).Hijack()
	if err == nil {
		w.WriteHeaderNow()
		w.begun, w.errorsBefore = true, len(w.c.Errors)
	}
	return conn, buffers, err
}

// CloseNotify never fires, because a retry needs the whole of a stream.
func (w *writer) CloseNotify() <-chan bool { return nil }

func (w *writer) Unwrap() http.ResponseWriter { return w.attempt.Writer }

func (w *writer) begin() {
	if !w.begun {
		w.begun, w.errorsBefore = true, len(w.c.Errors)
		w.attempt.Writer.WriteHeader(w.status)
	}
}

// sendHeld gives the attempt what it does not have yet.
func (w *writer) sendHeld() {
	if w.begin(); len(w.held) > 0 {
		_, _ = w.attempt.Writer.Write(w.held)
	}
}

// client is the writer that the middleware answers to.
type client struct{ to http.ResponseWriter }

func (c *client) Header() http.Header         { return c.to.Header() }
func (c *client) WriteHeader(status int)      { c.to.WriteHeader(status) }
func (c *client) Write(p []byte) (int, error) { return c.to.Write(p) }
func (c *client) Unwrap() http.ResponseWriter { return c.to }

// mute keeps the middleware's answer from the client.
func (c *client) mute() { c.to = bridge.NewBuffer(http.Header{}) }

package idemgin

import (
	"maps"
	"net/http"
	"reflect"
	"time"

	"github.com/gin-gonic/gin"
)

// answerLimit is how long outer middleware has to answer. It ends the claim of a
// request that never gets to its end, as after a panic that nothing recovers.
const answerLimit = 30 * time.Second

// awaitAnswer keeps the request open while outer middleware answers it.
//
// That answer is whole only when all middleware has returned, and gin has no hook
// for this moment. But gin then sends the header of a response that has none yet.
// So the answer is held back, and a lastWriter beneath gin's own waits for that header.
func (e *exchange) awaitAnswer() {
	own, beneath := innermost(e.c) //nolint:bodyclose // these are writers
	if beneath == nil || own.Written() {
		e.standAside(bypassed)
		return
	}
	// While its own status is 404 or 405, gin ends with a body in place of the header.
	own.WriteHeader(http.StatusOK)
	last := &lastWriter{ResponseWriter: *beneath, exchange: e}
	last.timer = time.AfterFunc(answerLimit, func() { e.standAside("outer middleware did not answer in time") })
	*beneath, e.c.Writer, e.writer.holding = last, e.writer, true
}

// innermost returns gin's own writer, and the place of the server's writer in it.
// Middleware may have wrapped c.Writer, so the way there is through a private field.
// Should gin drop that field, both are nil.
func innermost(c *gin.Context) (own gin.ResponseWriter, beneath *http.ResponseWriter) {
	field := reflect.ValueOf(c).Elem().FieldByName("writermem")
	if field.Kind() != reflect.Struct {
		return nil, nil
	}
	pointer := reflect.NewAt(field.Type(), field.Addr().UnsafePointer())
	own, isWriter := pointer.Interface().(gin.ResponseWriter)
	server := pointer.Elem().FieldByName("ResponseWriter")
	if !isWriter || !server.CanSet() {
		return nil, nil
	}
	beneath, _ = server.Addr().Interface().(*http.ResponseWriter)
	return own, beneath
}

// lastWriter lies between gin and the server while an answer is awaited.
type lastWriter struct {
	http.ResponseWriter
	exchange *exchange
	timer    *time.Timer
	// answered means that the client has its whole answer, and must get no more.
	answered bool
}

func (l *lastWriter) WriteHeader(status int) {
	e, w := l.exchange, l.exchange.writer
	switch {
	case !l.timer.Stop():
		// The request is halted, and the client still gets what was meant for it.
		if l.answered = w.answered(); l.answered {
			l.ResponseWriter.WriteHeader(w.status)
			_, _ = l.ResponseWriter.Write(w.held)
			return
		}
		l.ResponseWriter.WriteHeader(status)
	case !w.answered() && e.c.Writer != gin.ResponseWriter(w):
		// Middleware has put another writer in place, and this may be its answer.
		e.standAside(bypassed)
		l.ResponseWriter.WriteHeader(status)
	default:
		maps.Copy(l.Header(), e.client.Header())
		e.client.to, l.answered = uncompressed{l.ResponseWriter}, true
		if len(w.held) > 0 {
			l.Header().Del("Content-Length") // Inner gzip middleware has set it to 0.
		}
		e.settle()
	}
}

func (l *lastWriter) Write(p []byte) (int, error) {
	if l.answered {
		return len(p), nil
	}
	return l.ResponseWriter.Write(p)
}

func (l *lastWriter) Unwrap() http.ResponseWriter { return l.ResponseWriter }

// uncompressed is the server's writer. Outer compression may have labelled the
// response, but a late answer does not pass through it.
type uncompressed struct{ http.ResponseWriter }

func (u uncompressed) WriteHeader(status int) {
	u.Header().Del("Content-Encoding")
	u.ResponseWriter.WriteHeader(status)
}

package idempotency

import (
	"bufio"
	"bytes"
	"errors"
	"maps"
	"net"
	"net/http"
	"slices"
	"strconv"
	"time"
)

// recorder is the handler's ResponseWriter. It holds the response back until
// that is saved, so that no client hears of an outcome that a crash could lose.
// A flush, or a body too large to keep, sends it early.
//
// It has Flush and Hijack whenever any writer beneath it does. Were it to mirror
// only the next one, http.ResponseController would unwrap its way past it.
type recorder struct {
	client http.ResponseWriter
	limit  int64
	// snapshots are shared with other requests, so fixed must not be changed.
	snapshots *headerSnapshots
	// deadline is that of the handler's context, or zero.
	deadline time.Time
	observer interface {
		// onStatus hears of the final status, once.
		onStatus(int)
		// beforeSend may add to the header as it goes out.
		beforeSend(http.Header)
	}

	// outer is the header before the handler ran, and fixed is the header at WriteHeader.
	outer, fixed http.Header
	status       int
	body         []byte
	omitted      omission

	// begunLate means that the handler chose its status after the deadline.
	begunLate bool
	sent      bool
	// interim means that a 1xx response has gone out.
	interim bool
	// detached is true once the handler has halted, and the writer is the host's again.
	detached bool
}

type hijackRecorder struct{ *recorder }

// begin returns the writer for the handler.
func (r *recorder) begin() http.ResponseWriter {
	if header := r.client.Header(); len(header) > 0 {
		r.outer = header.Clone()
	}
	for w := r.client; ; {
		switch next := w.(type) {
		case http.Hijacker:
			return hijackRecorder{r}
		case interface{ Unwrap() http.ResponseWriter }:
			w = next.Unwrap()
		default:
			return r
		}
	}
}

func (r *recorder) Header() http.Header { return r.client.Header() }

func (r *recorder) Unwrap() http.ResponseWriter { return r.client }

// CloseNotify never fires. httputil.ReverseProxy and gin would cancel their work on it.
func (r *recorder) CloseNotify() <-chan bool { return nil }

func (r *recorder) WriteHeader(status int) {
	switch {
	case r.detached:
		r.client.WriteHeader(status)
	case r.status != 0 || r.sent:
	case status < 100 || status > 999:
		panic("invalid WriteHeader code " + strconv.Itoa(status))
	case status < 200 && status != http.StatusSwitchingProtocols:
		r.interim = true
		r.client.WriteHeader(status)
	default:
		r.status, r.fixed, r.begunLate = status, r.snapshots.of(r.client.Header()), r.overdue()
		r.observer.onStatus(status)
	}
}

func (r *recorder) overdue() bool { return !r.deadline.IsZero() && !time.Now().Before(r.deadline) }

// gaveUp tells a handler that left at its deadline from one whose silence means 200.
func (r *recorder) gaveUp() bool { return r.status == 0 && !r.sent && r.overdue() }

// Write hides a lost client from the handler for as long as a retry could use the rest.
func (r *recorder) Write(p []byte) (int, error) {
	if r.detached {
		return r.client.Write(p)
	}
	r.WriteHeader(http.StatusOK)
	if r.omitted == "" && !r.allowsBody() && len(p) > 0 {
		return 0, http.ErrBodyNotAllowed
	}
	if r.omitted == "" && int64(len(r.body)+len(p)) > r.limit {
		r.send()
		r.omitted, r.body = tooLarge, nil
	}
	if r.omitted != "" {
		return r.client.Write(p)
	}
	r.body = append(r.body, p...)
	if r.sent {
		_, _ = r.client.Write(p)
	}
	return len(p), nil
}

func (r *recorder) allowsBody() bool {
	return r.status >= 200 && r.status != http.StatusNoContent && r.status != http.StatusNotModified
}

func (r *recorder) Flush() { _ = r.FlushError() }

func (r *recorder) FlushError() error {
	if !r.detached && !r.sent {
		r.WriteHeader(http.StatusOK)
		r.send()
		r.keepSniffedType()
	}
	err := http.NewResponseController(r.client).Flush()
	if r.omitted == "" && !errors.Is(err, http.ErrNotSupported) {
		return nil
	}
	return err
}

// keepSniffedType keeps a replay from guessing another type out of the whole body.
func (r *recorder) keepSniffedType() {
	if _, set := r.fixed["Content-Type"]; set || r.fixed["Content-Encoding"] != nil {
		return
	}
	r.fixed = maps.Clone(r.fixed)
	r.fixed["Content-Type"] = nil
	if len(r.body) > 0 {
		r.fixed.Set("Content-Type", http.DetectContentType(r.body))
	}
}

func (r hijackRecorder) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if r.status != 0 {
		r.send()
	}
	conn, buffers, err := http.NewResponseController(r.client).Hijack()
	if err == nil {
		r.sent, r.omitted, r.body = true, hijacked, nil
	}
	return conn, buffers, err
}

// send gives the client what has been held back.
func (r *recorder) send() {
	if r.sent {
		return
	}
	r.sent = true
	// What changed after WriteHeader counts only as a trailer.
	header := r.client.Header()
	var late http.Header
	if !sameHeader(header, r.fixed) {
		late = maps.Clone(header)
		maps.DeleteFunc(late, func(name string, values []string) bool { return slices.Equal(values, r.fixed[name]) })
		replaceHeader(header, r.fixed.Clone())
	}
	r.observer.beforeSend(header)
	r.client.WriteHeader(r.status)
	if len(r.body) > 0 {
		_, _ = r.client.Write(r.body) // The retry of a client that has gone gets the replay.
	}
	maps.Copy(header, late)
}

// detach drops what a handler that halted has left unsent, so that the host can answer afresh.
func (r *recorder) detach() {
	if !r.sent {
		replaceHeader(r.client.Header(), r.outer)
	}
	r.sent, r.detached = true, true
}

// response returns what to keep, once the handler has returned.
func (r *recorder) response(method string) Response {
	switch {
	case r.omitted != "":
		return r.withoutBody(r.omitted)
	case r.status == http.StatusSwitchingProtocols:
		return r.withoutBody(hijacked)
	case method != http.MethodHead && r.allowsBody():
		if doubt := r.doubt(); doubt != "" {
			return r.withoutBody(doubt)
		}
	}
	response := Response{Status: r.status, Body: r.body}
	if cap(r.body) > len(r.body)+len(r.body)/4+64 {
		response.Body = bytes.Clone(r.body)
	}
	response.keepHeader(r.fixed, r.outer)
	response.keepTrailer(r.client.Header(), r.fixed["Trailer"])
	return response
}

// doubt says why the body may not be whole, if there is a reason.
func (r *recorder) doubt() omission {
	if values := r.fixed["Content-Length"]; len(values) > 0 {
		if declared, err := strconv.Atoi(values[0]); err == nil && declared == len(r.body) {
			return ""
		} else if err == nil && declared >= 0 {
			return wrongLength
		}
	}
	if !r.begunLate && r.overdue() {
		return timedOut
	}
	return ""
}

// withoutBody keeps enough for a repeat to find what the request made.
func (r *recorder) withoutBody(why omission) Response {
	response := Response{Status: r.status, omitted: why}
	if location := r.fixed["Location"]; location != nil {
		response.Header = http.Header{"Location": location}
	}
	return response
}

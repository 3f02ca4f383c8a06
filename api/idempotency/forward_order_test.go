package idempotency_test

import (
	"net/http"
	"net/http/httptrace"
	"testing"
)

// encodeForward reports a header as HTTP/2 does, and returns the trace of its stream.
func encodeForward(r *http.Request) *httptrace.ClientTrace {
	stream, encoder := httptrace.ContextClientTrace(r.Context()), httptrace.ContextClientTrace(r.Context())
	encoder.WroteHeaderField(":authority", []string{"bank"})
	encoder.WroteHeaderField(":method", []string{"POST"})
	encoder.WroteHeaderField("idempotency-key", []string{"k"})
	return stream
}

func TestAnswerThatOvertakesTheEndOfItsHeaderCounts(t *testing.T) {
	r := newRig(t, false, nil)
	r.serve(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		stream := encodeForward(request)
		stream.GotFirstResponseByte()
		stream.WroteHeaders()
		w.Header().Set("Date", "Sat, 01 Jan 2000 00:00:00 GMT")
		w.WriteHeader(http.StatusBadGateway)
	}))
	r.wantOutcome("{}", 502)
}

func TestForwardThatIsGivenUpInMidHeaderHalts(t *testing.T) {
	r := newRig(t, false, nil)
	r.serve(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		encodeForward(request)
		w.WriteHeader(http.StatusBadGateway)
	}))
	r.wantHalts("{}")
}

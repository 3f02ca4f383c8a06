package idempotency

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/http/httptrace"
	"slices"
	"strings"
	"sync"
	"syscall"
)

// forwards watches the calls that a handler makes with its context. A forward is
// a call that carries the request's key, so it is the request itself, passed on.
//
// net/http takes that key as leave to send a call again when a reused connection
// drops, but the backend may know nothing of keys. So the resend is stopped, and
// a forward with no answer is remembered.
type forwards struct {
	// header and key are the request's, and method is what it came with.
	header, key, method string

	mu sync.Mutex
	// unanswered has the forwards that were sent, oldest first.
	unanswered []*send
	// sentAny and proxiedAny stay true when they are answered.
	sentAny, proxiedAny bool

	// The transport reports a call's header apart from its connection and its
	// answer, so these pair them up. Where calls overlap, each one that may be a
	// forward counts as one.
	//
	// An HTTP/1 header follows its connection, which waits in connected. An HTTP/2
	// header comes first: encoding counts those, and encodedFor is a forward's host.
	connected  []*send
	encoding   int
	encodedFor string
}

// send is one try of a call.
type send struct {
	// conn is nil for HTTP/2, which resends only what the server has refused.
	conn             net.Conn
	address          string
	reused, answered bool
	// host is empty unless this is a forward.
	host string
	// proxied means that the caller has added a trace, as httputil.ReverseProxy does.
	proxied bool
}

// traceKey is the key under which httptrace looks in a context.
var traceKey = func() any {
	var spy keySpy
	httptrace.ContextClientTrace(&spy)
	return spy.key
}()

type keySpy struct {
	context.Context
	key any
}

func (s *keySpy) Value(key any) any {
	s.key = key
	return nil
}

// trace returns a new trace, which also calls the one in outer.
func (f *forwards) trace(outer context.Context) *httptrace.ClientTrace {
	c := &call{forwards: f}
	return httptrace.ContextClientTrace(httptrace.WithClientTrace(outer, &httptrace.ClientTrace{
		GetConn: c.onDial, GotConn: c.onConnection, WroteHeaderField: c.onField,
		WroteHeaders: c.onHeaderEnd, GotFirstResponseByte: c.onAnswer,
	}))
}

// lost returns the host of a forward that has no answer, or "". With succeeded,
// a forward that the handler made with its own client does not count, since the
// handler saw the error and found that it could do without.
func (f *forwards) lost(succeeded bool) (host string, sentAny bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, s := range f.unanswered {
		if s.proxied || !succeeded {
			return s.host, true
		}
	}
	// A cancelled HTTP/2 call can return while its header is still being written.
	if f.encodedFor != "" && !succeeded {
		return f.encodedFor, true
	}
	return "", f.sentAny
}

func (f *forwards) byProxy() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.proxiedAny
}

func (f *forwards) forwarded(s *send, host string) {
	if s.host == "" && !s.answered {
		s.host, f.sentAny, f.unanswered = host, true, append(f.unanswered, s)
		f.proxiedAny = f.proxiedAny || s.proxied
	}
}

// isKey also knows the two names for which the transport resends.
func (f *forwards) isKey(name string, values []string) bool {
	if !strings.EqualFold(name, f.header) && !strings.EqualFold(name, defaultHeader) && !strings.EqualFold(name, "X-"+defaultHeader) {
		return false
	}
	key, _ := parseKey(values)
	return key == f.key || values[0] == f.key
}

func hasContent(method string) bool {
	return method == http.MethodPost || method == http.MethodPut || method == http.MethodPatch
}

func without(sends []*send, s *send) []*send {
	return slices.DeleteFunc(sends, func(other *send) bool { return other == s })
}

func (s *send) isOpen() bool {
	open, known := s.probe()
	return known && open
}

func (s *send) isClosed() bool {
	open, known := s.probe()
	return known && !open
}

// probe asks whether this process has closed the connection. Only a socket can tell.
func (s *send) probe() (open, known bool) {
	conn := s.conn
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return false, false
	}
	raw, err := socket.SyscallConn()
	return err == nil && raw.Control(func(uintptr) {}) == nil, true
}

package pgtest

import (
	"bytes"
	"encoding/binary"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
)

// Proxy is a faulty network between clients and a server. It listens on loopback,
// and reads what passes, so the server must allow connections without TLS.
type Proxy struct {
	url              string
	network, address string
	listener         net.Listener
	running          sync.WaitGroup

	mu      sync.Mutex
	changed *sync.Cond
	links   map[*link]bool
	mode    mode
	loss    *loss
	// Once a request has been held back, the client must not cancel it either.
	delay     *delay
	noCancels bool
	requests  int
}

type mode int

const (
	passing mode = iota
	refusing
	hanging
)

type loss struct {
	markers []string
	then    func()
}

type delay struct {
	marker  string
	deliver func() bool
}

// A link is a client's connection and the one made for it.
type link struct {
	client, server net.Conn
	losing         atomic.Pointer[loss]
}

func (l *link) close() {
	_ = l.client.Close()
	_ = l.server.Close()
}

// NewProxy returns a proxy to the URL's server, which ends with the test.
func NewProxy(t testing.TB, location string) *Proxy {
	t.Helper()
	config, err := pgconn.ParseConfig(With(location, "schema", ""))
	require(t, err)
	p := &Proxy{links: map[*link]bool{}}
	p.changed = sync.NewCond(&p.mu)
	p.network, p.address = pgconn.NetworkAddress(config.Host, config.Port)
	p.listener, err = listen()
	require(t, err)
	p.url = direct(location, p.Address())
	p.running.Go(p.accept)
	t.Cleanup(func() {
		_ = p.listener.Close()
		p.Refuse()
		p.running.Wait()
	})
	return p
}

// URL is the server's URL by way of the proxy.
func (p *Proxy) URL() string { return p.url }

// Address is the proxy's host and port.
func (p *Proxy) Address() string { return p.listener.Addr().String() }

// Cut closes every connection. New ones are served as before.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for l := range p.links {
		l.close()
	}
}

// Refuse closes every connection, and each new one, until Restore.
func (p *Proxy) Refuse() {
	p.set(refusing)
	p.Cut()
}

// Hang holds back all bytes, in both directions, until Restore.
func (p *Proxy) Hang() { p.set(hanging) }

// Restore ends a refusal or a hang. What was held back is delivered late.
func (p *Proxy) Restore() { p.set(passing) }

func (p *Proxy) set(m mode) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.mode = m
	p.changed.Broadcast()
}

// LoseAcknowledgement lets the next request that holds all the markers reach the
// server and finish there, and then closes the connection in place of the answer.
// Just before that it calls then.
func (p *Proxy) LoseAcknowledgement(then func(), markers ...string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.loss = &loss{markers, then}
}

// DelayRequest closes the client's connection in place of passing on the next request
// that holds the marker. The server's stays open while deliver runs, and gets the
// request if that returns true. No request to cancel a query passes any more.
func (p *Proxy) DelayRequest(deliver func() bool, marker string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.delay, p.noCancels = &delay{marker, deliver}, true
}

// Requests counts the times that a client has sent something.
func (p *Proxy) Requests() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.requests
}

func (p *Proxy) accept() {
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		server, err := net.Dial(p.network, p.address)
		if err != nil {
			_ = client.Close()
			continue
		}
		l := &link{client: client, server: server}
		p.mu.Lock()
		p.links[l] = true
		if p.mode == refusing {
			l.close()
		}
		p.mu.Unlock()
		p.running.Go(func() { p.forward(l, client, server, p.onRequest) })
		p.running.Go(func() { p.forward(l, server, client, onAnswer) })
	}
}

func (p *Proxy) forward(l *link, from, to net.Conn, passes func(*link, []byte) bool) {
	buffer := make([]byte, 64<<10)
	for {
		n, err := from.Read(buffer)
		p.mu.Lock()
		for p.mode == hanging {
			p.changed.Wait()
		}
		p.mu.Unlock()
		if err == nil && passes(l, buffer[:n]) {
			_, err = to.Write(buffer[:n])
		}
		if err != nil {
			break
		}
	}
	l.close()
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.links, l)
}

// cancelRequest is the code that follows the length in a request to cancel a query.
var cancelRequest = binary.BigEndian.AppendUint32(nil, 80877102)

func (p *Proxy) onRequest(l *link, request []byte) bool {
	p.mu.Lock()
	p.requests++
	if p.loss != nil && p.loss.matches(request) {
		l.losing.Store(p.loss)
		p.loss = nil
	}
	var delayed *delay
	if p.delay != nil && bytes.Contains(request, []byte(p.delay.marker)) {
		delayed, p.delay = p.delay, nil
	}
	cancels := p.noCancels && len(request) > 4 && bytes.HasPrefix(request[4:], cancelRequest)
	p.mu.Unlock()
	if cancels || delayed != nil {
		_ = l.client.Close()
		return delayed != nil && delayed.deliver()
	}
	return true
}

// onlyPrepares reports whether the request goes from a Parse to a Sync without an Execute.
func onlyPrepares(request []byte) bool {
	return bytes.HasPrefix(request, []byte("P")) && bytes.HasSuffix(request, []byte("S\x00\x00\x00\x04")) &&
		!bytes.Contains(request, []byte("E\x00\x00\x00\x09"))
}

func (l *loss) matches(request []byte) bool {
	if onlyPrepares(request) {
		return false
	}
	for _, marker := range l.markers {
		if !bytes.Contains(request, []byte(marker)) {
			return false
		}
	}
	return true
}

// readyForQuery ends an answer, after the commit.
var readyForQuery = []byte("Z\x00\x00\x00\x05I")

func onAnswer(l *link, answer []byte) bool {
	loss := l.losing.Load()
	if loss != nil && bytes.HasSuffix(answer, readyForQuery) {
		loss.then()
		l.close()
	}
	return loss == nil
}

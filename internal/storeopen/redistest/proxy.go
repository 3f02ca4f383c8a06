package redistest

import (
	"bytes"
	"net"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/keyactor/keyactor/internal/pgtest"
)

// Proxy is a faulty network between clients and a server without TLS. It cuts,
// refuses and hangs with a [pgtest.Proxy], which needs no knowledge of the protocol
// for that. Behind that one it reads what passes, to lose answers.
type Proxy struct {
	*pgtest.Proxy
	url, server string
	loss        atomic.Pointer[loss]
	running     sync.WaitGroup
}

type loss struct {
	markers []string
	then    func()
}

// NewProxy returns a proxy to the URL's server, which ends with the test.
func NewProxy(t testing.TB, location string) *Proxy {
	t.Helper()
	u, err := url.Parse(location)
	require(t, err)
	listener, err := listen()
	require(t, err)
	p := &Proxy{server: u.Host}
	p.running.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			p.running.Go(func() { p.serve(client) })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		p.running.Wait()
	})
	p.Proxy = pgtest.NewProxy(t, "postgres://"+listener.Addr().String())
	u.Host = p.Address()
	p.url = u.String()
	return p
}

// URL is the server's URL by way of the proxy.
func (p *Proxy) URL() string { return p.url }

// LoseAcknowledgement lets the next script whose call holds all the markers run on
// the server, and then closes the connection in place of the answer. Just before
// that it calls then.
func (p *Proxy) LoseAcknowledgement(then func(), markers ...string) {
	p.loss.Store(&loss{slices.Concat(markers, []string{"eval"}), then})
}

func (p *Proxy) serve(client net.Conn) {
	server, err := net.Dial("tcp", p.server)
	if err != nil {
		_ = client.Close()
		return
	}
	var losing atomic.Pointer[loss]
	p.running.Go(func() {
		forward(client, server, func(request []byte) bool {
			lacks := func(marker string) bool { return !bytes.Contains(request, []byte(marker)) }
			if l := p.loss.Load(); l != nil && !slices.ContainsFunc(l.markers, lacks) && p.loss.CompareAndSwap(l, nil) {
				losing.Store(l)
			}
			return true
		})
	})
	forward(server, client, func(answer []byte) bool {
		l := losing.Swap(nil)
		if l == nil || bytes.HasPrefix(answer, []byte("-NOSCRIPT")) {
			p.loss.CompareAndSwap(nil, l) // The script has not run yet.
			return true
		}
		l.then()
		return false
	})
}

// forward closes both connections when it ends.
func forward(from, to net.Conn, passes func([]byte) bool) {
	defer from.Close()
	defer to.Close()
	for buffer := make([]byte, 64<<10); ; {
		n, err := from.Read(buffer)
		if err != nil || !passes(buffer[:n]) {
			return
		}
		if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
	}
}

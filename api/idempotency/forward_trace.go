package idempotency

import (
	"net/http/httptrace"
	"slices"
)

// call is one trace. A hook is not told which request it fires for, so each
// lookup in the context gets a trace of its own. A caller that adds a trace makes
// the only lookup, and that call then sees every event.
type call struct {
	*forwards
	address string
	// waiting has the sends with no answer yet, oldest first.
	waiting []*send
	// unwritten has those that have a connection, and no header yet.
	unwritten []*send
	// stopping is true while the transport looks for a connection to resend on.
	stopping bool
	head     head
}

// head is the header that is being written.
type head struct {
	host string
	// sends has those that it may belong to.
	sends []*send
	// unpaired means that its send is yet to come.
	unpaired bool
	// acts is false for a call such as a GET, which only reads.
	acts bool
	// ended means that its end has been noted.
	ended bool
}

func (c *call) onDial(address string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.address, c.stopping = address, false
	if n := len(c.waiting); n > 0 {
		last := c.waiting[n-1]
		// The transport resends only after it has closed a reused connection.
		c.stopping = last.host != "" && last.reused && last.conn != nil && last.address == address && !last.isOpen()
	}
}

func (c *call) onConnection(info httptrace.GotConnInfo) {
	if !c.admit(info) {
		// A cancelled context would race with the write, but a closed connection takes
		// none. The transport tries each idle connection, and gives up after a new one.
		_ = info.Conn.Close()
	}
}

func (c *call) admit(info httptrace.GotConnInfo) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stopping {
		if !info.Reused {
			c.waiting[len(c.waiting)-1].reused = false
		}
		return false
	}
	// HTTP/2 reports its connection to a trace that hears nothing else.
	if c.address != "" {
		s := &send{conn: info.Conn, address: c.address, reused: info.Reused}
		c.waiting, c.unwritten = append(c.waiting, s), append(c.unwritten, s)
		c.connected = append(slices.DeleteFunc(c.connected, (*send).isClosed), s)
	}
	return true
}

func (c *call) onField(name string, values []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case len(values) == 0:
	case name == "Host" || name == ":authority":
		c.beginHead(values[0], name == ":authority")
	// HTTP/1 does not report the method, but gives a length to every POST, PUT and PATCH.
	case name == "Content-Length" || name == "Transfer-Encoding" || name == ":method" && hasContent(values[0]):
		c.head.acts = true
	case c.head.acts && c.isKey(name, values):
		if c.head.unpaired {
			c.encodedFor = c.head.host
		}
		for _, s := range c.head.sends {
			c.forwarded(s, c.head.host)
		}
	}
}

func (c *call) beginHead(host string, http2 bool) {
	c.head = head{host: host, acts: !hasContent(c.method)}
	switch c.unwritten = slices.DeleteFunc(c.unwritten, (*send).isClosed); {
	case len(c.unwritten) > 0:
		s := c.unwritten[0]
		c.unwritten, c.head.sends, s.proxied = c.unwritten[1:], []*send{s}, true
		if c.connected = without(c.connected, s); http2 {
			s.conn = nil
		}
	case c.address != "": // The connection was closed, so this header goes nowhere.
	case http2:
		c.head.unpaired = true
		c.encoding++
	default:
		c.connected = slices.DeleteFunc(c.connected, (*send).isClosed)
		if c.head.sends = slices.Clone(c.connected); len(c.connected) == 1 {
			c.connected = nil
		}
	}
}

func (c *call) onHeaderEnd() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.endHead()
}

// endHead makes a send of an HTTP/2 header, once.
func (c *call) endHead() {
	if c.encoding == 0 || c.head.ended || c.head.host != "" && !c.head.unpaired {
		return
	}
	c.head.ended = true
	s := &send{}
	if c.waiting = append(c.waiting, s); c.encodedFor != "" {
		c.forwarded(s, c.encodedFor)
	}
	if c.encoding--; c.encoding == 0 {
		c.encodedFor = ""
	}
}

func (c *call) onAnswer() {
	c.mu.Lock()
	defer c.mu.Unlock()
	// HTTP/2 reports a header's end after it is on the wire, so the answer can come first.
	if c.address == "" {
		c.endHead()
	}
	n := len(c.waiting)
	if n == 0 {
		return
	}
	s := c.waiting[n-1]
	c.waiting, c.connected = c.waiting[:n-1], without(c.connected, s)
	s.answered, c.stopping = true, false
	if at := slices.Index(c.unanswered, s); at >= 0 {
		// A handler that tries again trusts its backend with the key, so this answers the earlier tries too.
		earlier := slices.DeleteFunc(c.unanswered[:at], func(e *send) bool { return e.host == s.host && !e.isOpen() })
		c.unanswered = append(earlier, c.unanswered[at+1:]...)
	}
}

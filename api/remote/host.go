package remote

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/api/remote/internal/link"
	"github.com/keyactor/keyactor/internal/engine"
)

// ErrUnreachable means that the other process did not answer. The request may have
// taken effect there, so the error has the mark of [api.Unknown].
var ErrUnreachable = errors.New("keyactor: the other process is unreachable")

// host is one runtime's dealings with other processes.
type host struct {
	registry *registry.Registry
	env      *engine.Env
	node     *link.Node
	server   *server
	// running ends when the runtime has closed.
	running context.Context
	stop    context.CancelFunc

	mu sync.Mutex
	// conversations is nil once the runtime has given up its calls.
	conversations map[string]*conversation
}

func hostOf(rt *api.Runtime) (*host, error) {
	r := (*registry.Registry)(rt)
	remoting, err := r.Remoting(func() (registry.Remoting, error) {
		node, acceptor, err := link.NodeOf(r.Env().System, newServer())
		if err != nil {
			return nil, err
		}
		h := &host{registry: r, env: r.Env(), node: node, server: acceptor.(*server), conversations: map[string]*conversation{}}
		h.running, h.stop = context.WithCancel(context.Background())
		h.server.enter()
		return h, nil
	})
	h, _ := remoting.(*host)
	return h, err
}

// conversationWith dials if there is none. It returns nil once the runtime has given up its calls.
func (h *host) conversationWith(address string) *conversation {
	h.mu.Lock()
	c, known := h.conversations[address]
	if known || h.conversations == nil {
		h.mu.Unlock()
		return c
	}
	c = newConversation(h, address)
	h.conversations[address] = c
	h.mu.Unlock()
	c.session.Start()
	return c
}

func (h *host) forget(c *conversation) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if address := c.session.Address(); h.conversations[address] == c {
		delete(h.conversations, address)
	}
}

// Abort implements [registry.Remoting].
func (h *host) Abort() {
	h.mu.Lock()
	all := h.conversations
	h.conversations = nil
	h.mu.Unlock()
	for _, c := range all {
		c.releaseUnread()
		c.session.End(api.ErrClosed)
	}
}

// Stop implements [registry.Remoting].
func (h *host) Stop(ctx context.Context) {
	h.stop()
	// The host may shut remoting down next, which drops what it has not sent.
	h.node.FlushAccepted(ctx)
	if last := h.server.leave(h); last {
		h.node.EndAccepted(api.ErrClosed)
	}
}

// later runs what must not hold up its caller, or be called under its locks.
func (h *host) later(work func()) { h.env.Go(func() error { work(); return nil }, func(error) {}) }

// warn logs trouble with another process. Only the link's own errors are sure to quote no key.
func (h *host) warn(message, name, address string, err error) {
	text := engine.SafeText(err)
	if own, ok := errors.AsType[*linkError](err); ok {
		text = own.Error()
	}
	h.env.Log.Warn(message, zap.String("name", name), zap.String("address", address), zap.String("error", text))
}

// throttle lets a warning through once a minute, where its cause may last for many requests.
type throttle struct{ next atomic.Int64 }

func (t *throttle) due(h *host) bool {
	now, next := h.env.Now(), t.next.Load()
	return now >= next && t.next.CompareAndSwap(next, now+int64(time.Minute))
}

// linkError is the end of a session, or a refusal by the other side's server.
type linkError struct{ error }

func (e *linkError) Unwrap() error { return e.error }

func unreachable(address string, cause error) error {
	return api.Unknown(&linkError{fmt.Errorf("%w: %s: %v", ErrUnreachable, address, cause)}) //nolint:errorlint // The other side's ErrClosed is not ours.
}

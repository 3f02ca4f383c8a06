package remote

import (
	"context"
	"net"
	"time"

	"github.com/keyactor/keyactor/api/remote/internal/link"
	"github.com/keyactor/keyactor/api/remote/internal/wire"
)

const (
	// The pause before a standing call that has ended is made again.
	shortestPause, longestPause = 500 * time.Millisecond, 10 * time.Minute
	probeTimeout                = 2 * time.Second
)

// standingCall has events in place of a reply, and is made again when it ends.
type standingCall struct {
	address string
	request wire.Packet
	onEvent func(*wire.Packet)
	// onEnd reports whether the call is still wanted.
	onEnd func(error) bool
	// due cuts a pause short.
	due func() bool
}

// keepUp makes the call until it is not wanted, or ctx ends.
//
// Remoting leaks gRPC connections whenever it fails to connect, so it is not asked
// again until something listens at the address. But the host may have a dialer of
// its own that gets further than ours, so a pause is no longer than the outage so far.
func (h *host) keepUp(ctx context.Context, c standingCall) {
	for lostAt := time.Now(); ctx.Err() == nil; {
		began := time.Now()
		if !c.onEnd(h.stand(ctx, c)) {
			return
		}
		if time.Since(began) > 2*link.SilenceLimit {
			lostAt = time.Now()
		}
		awaitListener(ctx, c.address, min(time.Since(lostAt), longestPause), c.due)
	}
}

// stand makes the call once, and returns when it or ctx ends.
func (h *host) stand(ctx context.Context, c standingCall) error {
	c.request.Type = wire.Request
	ended := make(chan error, 1)
	defer h.send(c.address, &call{request: c.request, onEvent: c.onEvent, done: func(_ any, refused error) { ended <- refused }})()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// awaitListener pauses until the address takes a connection, the limit has passed, due says so, or ctx ends.
func awaitListener(ctx context.Context, address string, limit time.Duration, due func() bool) {
	dialer := net.Dialer{Timeout: probeTimeout}
	for began := time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(shortestPause):
		}
		if time.Since(began) >= limit || due() {
			return
		}
		if probe, err := dialer.DialContext(ctx, "tcp", address); err == nil {
			_ = probe.Close()
			return
		}
	}
}

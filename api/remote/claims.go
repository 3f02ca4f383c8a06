package remote

import (
	"errors"
	"maps"
	"slices"

	"github.com/keyactor/keyactor/actors/tracker"
	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/api/remote/internal/wire"
	"github.com/keyactor/keyactor/messages"
)

// claim is held in this process, on a tracker in another. Its owner is watched
// here, and the tracker watches this process: it halts the claim when the session ends.
type claim struct {
	standIn *standIn
	watch   tracker.RemoteWatch
	// The token and over are set when the claim is won.
	claimKey
	over *conversation
}

// claimKey has the ID too, so that a token which is sent with another ID does not end its claim's watch.
type claimKey struct{ id, token string }

// tokenIn returns "" unless the message is a settlement by a claim's holder.
func tokenIn(message any) string {
	switch m := message.(type) {
	case *messages.Complete:
		return m.Token
	case *messages.Fail:
		return m.Token
	case *messages.Halt:
		return m.Token
	case *messages.Release:
		return m.Token
	}
	return ""
}

// track never leaves its call, since a claim may be on its way.
func (s *standIn) track(track *messages.Track, c *call, sender registry.Sender) {
	held := &claim{standIn: s, claimKey: claimKey{id: track.ID}}
	var err error
	if held.watch, err = s.host.registry.Owners().WatchRemote(track.Owner, held.halt, held.release); err != nil {
		c.done(nil, err)
		return
	}
	answer := c.done
	c.done = func(reply any, refused error) {
		status, _ := reply.(*messages.Status)
		if status == nil || status.State != messages.StateNew {
			held.watch.Stop()
			answer(reply, refused)
			return
		}
		held.token, held.over = status.Token, c.over
		status.Token = held.watch.Grant(held.token)
		if !c.over.hold(held, func() bool { return sender.Reply(status) }) {
			held.watch.Stop()
			answer(nil, unreachable(s.address, errors.New("the connection ended as the claim came")))
		}
	}
	s.host.send(s.address, c)
}

// settle ends the watch once the tracker has heard the holder.
func (s *standIn) settle(granted string, c *call) {
	id, token, answer := c.request.Requests[0].ID, s.host.registry.Owners().RemoteToken(granted), c.done
	c.request.Requests[0].Token = token
	c.done = func(reply any, refused error) {
		if err := registry.ErrorIn(reply); refused == nil && (err == nil || errors.Is(err, api.ErrConflict)) {
			c.over.letGo(claimKey{id, token})
		}
		answer(reply, refused)
	}
	s.host.send(s.address, c)
}

func (c *claim) halt(reason string) { c.tell(&messages.Halt{ID: c.id, Token: c.token, Reason: reason}) }

func (c *claim) release() { c.tell(&messages.Release{ID: c.id, Token: c.token}) }

// tell settles for an owner that cannot. If the session has ended, the request has halted already.
func (c *claim) tell(message any) {
	s := c.standIn
	request, _ := wire.RequestOf(s.contract, message) // It has no key or value that could fail.
	request.Name = s.name
	c.over.begin(&call{request: *request, contract: s.contract, message: message, done: func(any, error) { c.over.letGo(c.claimKey) }})
}

func (c *claim) end() {
	c.watch.Stop()
	env := c.standIn.host.env
	env.CountOpenClaims(-1)
	env.Awake.Add(-1)
}

// hold keeps the claim and has it granted, unless the conversation has ended. Close waits for a claim that is held.
func (c *conversation) hold(held *claim, grant func() (taken bool)) bool {
	c.mu.Lock()
	if c.ended || c.claims[held.claimKey] != nil {
		c.mu.Unlock()
		return false
	}
	c.claims[held.claimKey] = held
	c.host.env.CountOpenClaims(1)
	c.host.env.Awake.Add(1)
	// Under the lock the watch cannot stop, so it escorts the grant and can still withdraw it.
	taken := grant()
	c.mu.Unlock()
	if !taken {
		held.release()
	}
	return true
}

func (c *conversation) letGo(key claimKey) {
	c.mu.Lock()
	held := c.claims[key]
	delete(c.claims, key)
	c.mu.Unlock()
	if held != nil {
		held.end()
	}
}

// releaseUnread frees the IDs whose tokens no owner has seen. The rest halt with the session.
func (c *conversation) releaseUnread() {
	c.mu.Lock()
	claims := slices.Collect(maps.Values(c.claims))
	c.mu.Unlock()
	for _, held := range claims {
		if held.watch.Withdraw(api.ErrClosed) {
			held.release()
		}
	}
}

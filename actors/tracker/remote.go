package tracker

import (
	"context"
	"strings"

	"github.com/asynkron/protoactor-go/actor"
)

// tokenJoint joins the two halves of a remote claim's token. No token has one of its own.
const tokenJoint = "@"

// DoRemote is Do for work that runs in another process. That cannot record steps, so the request is never resumable.
func (t *Tracker[V]) DoRemote(ctx context.Context, id, fingerprint string, work func(context.Context) (V, error), deliver func(Request[V], error) bool) (Request[V], error) {
	return t.admit(&admission[V]{ctx: ctx, id: id, fingerprint: fingerprint, work: work}, deliver)
}

// TrackRemote is Track for an owner in another process, where a [RemoteWatch] watches it. ctx ends when that process is lost.
func (t *Tracker[V]) TrackRemote(ctx context.Context, id, fingerprint string, owner *actor.PID, deliver func(Request[V], error) bool) (Request[V], error) {
	return t.admit(&admission[V]{ctx: ctx, id: id, fingerprint: fingerprint, owner: owner, ownerIsRemote: true}, deliver)
}

// RemoteWatch watches the owner of a claim on a tracker in another process. Its zero value watches no one.
type RemoteWatch struct{ watch *ownerWatch }

// WatchRemote begins before the Track is sent. Neither halt nor free is called before Grant, and they must not block.
func (m *Owners) WatchRemote(owner *actor.PID, halt func(reason string), free func()) (RemoteWatch, error) {
	if owner == nil {
		return RemoteWatch{}, nil
	}
	w, err := m.watch(owner, m.env.NewToken(), halt, free)
	return RemoteWatch{w}, err
}

// Grant returns the token for the owner. It begins like one of this runtime's, so that the middleware knows it.
func (r RemoteWatch) Grant(token string) string {
	w := r.watch
	if w == nil {
		return token
	}
	m := w.monitor
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.byToken, w.token)
	w.token += tokenJoint + token
	m.byToken[w.token] = w
	return w.token
}

// RemoteToken undoes [RemoteWatch.Grant].
func (*Owners) RemoteToken(granted string) string {
	if _, token, joined := strings.Cut(granted, tokenJoint); joined && token != "" {
		return token
	}
	return granted
}

// Withdraw reports whether the owner will never see the token.
func (r RemoteWatch) Withdraw(cause error) bool { return r.watch.Withdraw(cause) }

// Stop ends the watch, and withdraws a grant that is unread.
func (r RemoteWatch) Stop() { r.watch.Stop() }

package idempotency

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/keyactor/keyactor/api"
)

var errReleased = errors.New("settle released the request")

// Reconcile is [api.Tracker.Reconcile] for code that is shared with a handler. In
// the context of settle, [Key], [Halt] and [Release] work, and [Options.OnStatus]
// judges the response. None of the four works in the tracker's own Reconcile.
//
// A release speaks only for this call of settle. So a request that is not
// resumable stays halted, unless settle returns an [api.Retryable] error.
func (m *Middleware) Reconcile(ctx context.Context, settle func(context.Context, api.Status[Response]) (Response, error), options api.ReconcileOptions) error {
	if settle == nil {
		return invalid("settle is nil")
	}
	return m.tracker.Reconcile(ctx, func(ctx context.Context, halted api.Status[Response]) (Response, error) {
		w := &work{key: KeyOf(halted.ID)}
		response, err := settle(context.WithValue(ctx, workKey{}, w), halted)
		if err == nil {
			w.judge(m.options.OnStatus, cmp.Or(response.Status, http.StatusOK))
		}
		switch verdict := w.verdict(); {
		case verdict == HaltRequest:
			return Response{}, errors.New("settle " + w.whyHalted())
		case err != nil || verdict == StoreResponse:
			return response, err
		case halted.Resumable:
			return Response{}, api.Retryable(errReleased)
		}
		return Response{}, errors.New("settle did nothing, which leaves the first attempt in doubt")
	}, options)
}

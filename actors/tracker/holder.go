package tracker

import (
	"context"
	"errors"
	"sync"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
)

// Holder lets a front door that claims with Track, such as the HTTP middleware,
// run steps as Do does, and store the request's route. Other claims by Track are
// not resumable: their callers have no context for steps.
type Holder struct {
	context.Context
	// Method and Path are stored with a first claim.
	Method, Path string

	attempt *attempt
	resumes func() bool

	// mu guards the rest, since the claim may be lost before its work has a context.
	mu     sync.Mutex
	cancel context.CancelCauseFunc
	lost   error
}

type holderKey struct{}

// NewHolder returns the context to give to Track, and to nothing else.
func NewHolder(ctx context.Context) *Holder { return &Holder{Context: ctx} }

// Value implements [context.Context].
func (h *Holder) Value(key any) any {
	if key == (holderKey{}) {
		return h
	}
	return h.Context.Value(key)
}

// Work returns the context for the work of the claim that was won. It is cancelled
// if the claim is lost.
func (h *Holder) Work(ctx context.Context) context.Context {
	h.mu.Lock()
	defer h.mu.Unlock()
	if ctx, h.cancel = context.WithCancelCause(ctx); h.lost != nil {
		h.cancel(h.lost)
	}
	return h.attempt.context(engine.UnderClaim(ctx))
}

// Objection ends the work's steps. It returns why the claim must be halted
// instead of being settled in the state, or nil. StateUnknown frees the ID.
func (h *Holder) Objection(state messages.State) error {
	objection := h.attempt.objection(state)
	h.mu.Lock()
	defer h.mu.Unlock()
	if errors.Is(h.lost, messages.ErrHalted) {
		// What cancelled work answers does not tell its outcome.
		return h.lost
	}
	return objection
}

// lose cancels the work. It accepts a nil holder.
func (h *Holder) lose(cause error) {
	if h == nil {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.lost = cause; h.cancel != nil {
		h.cancel(cause)
	}
}

// Resumes reports whether a retry gets any further with a request that Track found
// halted, or whose claim has been halted since.
func (h *Holder) Resumes() bool { return h.resumes != nil && h.resumes() }

func (t *Tracker[V]) equip(h *Holder, claimed *Request[V], a *attempt) {
	h.attempt = a
	h.resumes = func() bool {
		halted := *claimed
		halted.State, halted.History = messages.StateHalted, claimed.With(*a.snapshot())
		return t.retryResumes(&halted)
	}
}

// Unreached reports whether an earlier attempt came to a step that this one has not.
// A refusal then does not tell the request's outcome. It follows Objection.
func (h *Holder) Unreached() bool {
	if h.attempt == nil {
		return false
	}
	h.attempt.mu.Lock()
	defer h.attempt.mu.Unlock()
	return h.attempt.journal.First(h.attempt.unreached) != nil
}

// Doubt records an effect outside any step as a step in doubt, so that no retry
// repeats it. It follows Objection.
func (h *Holder) Doubt(name string) {
	a := h.attempt
	if a == nil {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.journal.Find(name) == nil {
		a.journal.Steps = append(a.journal.Steps, request.Step{Name: name})
	}
	a.put(request.Step{Name: name, Kind: request.Once, Stage: request.Begun, BeganAt: a.lease.latest(a.env.Now()).UnixMicro()})
}

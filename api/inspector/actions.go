package inspector

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/request"
)

const (
	maxActionSize = 4 << 20
	actionTimeout = 30 * time.Second
)

// action is the body of a POST.
type action struct {
	Tracker string
	// Ref is the request's ID, which JSON text could not carry if it is not UTF-8.
	Ref []byte
	// Value is JSON as the operator typed it, so that the browser rounds no number.
	Value string
	// Step is the name for resolve-step, Reason is for halt, and Seen is the row's Tries.
	Step, Reason, Seen string
	// Many, unless nil, takes the place of Tracker, Ref and Seen.
	Many   []target
	DryRun bool
}

func (a *action) ruling(verdict request.Verdict) request.Ruling {
	return request.Ruling{Verdict: verdict, Step: a.Step, Result: []byte(a.Value), Reason: a.Reason, Seen: a.Seen, DryRun: a.DryRun}
}

var verdicts = map[string]request.Verdict{"resolve": request.Resolve, "release": request.Release, "resolve-step": request.ResolveStep, "halt": request.Halt}

var errReadOnly = errors.New("this inspector is read-only")

func (h *handler) serveAction(w http.ResponseWriter, r *http.Request, name string) {
	a, status, err := h.admit(w, r)
	if err != nil {
		http.Error(w, err.Error(), status)
		return
	}
	verdict, known := verdicts[name]
	if !known {
		http.Error(w, "there is no such action", http.StatusNotFound)
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), actionTimeout)
	defer cancel()
	var results []ruledRow
	if a.Many != nil {
		results, err = h.settleMany(ctx, &a, verdict)
	} else {
		_, err = h.source.settle(ctx, a.Tracker, string(a.Ref), a.ruling(verdict))
	}
	// After a conflict too, the page was behind.
	if !a.DryRun {
		h.outdate()
	}
	switch {
	case err != nil:
		http.Error(w, err.Error(), statusOf(err))
	case a.Many != nil:
		writeJSON(w, results)
	default:
		w.WriteHeader(http.StatusNoContent)
	}
}

// admit reads an action that passes the guards, or returns the status of its refusal.
func (h *handler) admit(w http.ResponseWriter, r *http.Request) (a action, status int, err error) {
	if !h.options.AllowChanges {
		return a, http.StatusForbidden, errReadOnly
	}
	if err := new(http.CrossOriginProtection).Check(r); err != nil {
		return a, http.StatusForbidden, err
	}
	// A form cannot send this type, which covers browsers that name no origin.
	if mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); mediaType != "application/json" {
		return a, http.StatusUnsupportedMediaType, errors.New("the body must be application/json")
	}
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxActionSize)).Decode(&a); err != nil {
		if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
			return a, http.StatusRequestEntityTooLarge, fmt.Errorf("the body exceeds %d MiB", maxActionSize>>20)
		}
		return a, http.StatusBadRequest, fmt.Errorf("the body cannot be read: %w", err)
	}
	return a, 0, nil
}

func statusOf(err error) int {
	switch {
	case errors.Is(err, api.ErrConflict):
		return http.StatusConflict
	case errors.Is(err, api.ErrInvalid):
		return http.StatusBadRequest
	default:
		return http.StatusServiceUnavailable
	}
}

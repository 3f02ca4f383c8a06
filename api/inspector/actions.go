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
}

func (h *handler) serveAction(w http.ResponseWriter, r *http.Request, name string) {
	status, err := h.act(w, r, name)
	if err != nil {
		http.Error(w, err.Error(), status)
		return
	}
	w.WriteHeader(status)
}

func (h *handler) act(w http.ResponseWriter, r *http.Request, name string) (status int, err error) {
	if !h.options.AllowChanges {
		return http.StatusForbidden, errors.New("this inspector is read-only")
	}
	if err := new(http.CrossOriginProtection).Check(r); err != nil {
		return http.StatusForbidden, err
	}
	// A form cannot send this type, which covers browsers that name no origin.
	if mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); mediaType != "application/json" {
		return http.StatusUnsupportedMediaType, errors.New("the body must be application/json")
	}
	var a action
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxActionSize)).Decode(&a); err != nil {
		if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
			return http.StatusRequestEntityTooLarge, fmt.Errorf("the body exceeds %d MiB", maxActionSize>>20)
		}
		return http.StatusBadRequest, fmt.Errorf("the body cannot be read: %w", err)
	}
	ctx, cancel := context.WithTimeout(r.Context(), actionTimeout)
	defer cancel()
	switch name {
	case "resolve":
		err = h.source.resolve(ctx, a.Tracker, string(a.Ref), []byte(a.Value))
	case "release":
		err = h.source.release(ctx, a.Tracker, string(a.Ref))
	default:
		return http.StatusNotFound, errors.New("there is no such action")
	}
	// After a conflict too, the page was behind.
	for _, view := range h.views {
		view.outdated.Store(true)
	}
	return statusOf(err), err
}

func statusOf(err error) int {
	switch {
	case err == nil:
		return http.StatusNoContent
	case errors.Is(err, api.ErrConflict):
		return http.StatusConflict
	case errors.Is(err, api.ErrInvalid):
		return http.StatusBadRequest
	default:
		return http.StatusServiceUnavailable
	}
}

package inspector

import (
	"fmt"
	"net/http"
	"reflect"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/store"
)

// Options configures the page. The zero value works: it is read-only, and hides
// keys and values. The IDs, paths, reasons, details and step names of halted
// requests are always shown.
type Options struct {
	// ShowKeys shows the keys of the largest entries, and the keys of the
	// computations in flight. Without it, a running request has a hash for its ID,
	// and no path, details or steps.
	ShowKeys bool
	// ShowValues shows the beginning of the largest entries' values.
	ShowValues bool
	// AllowChanges adds buttons that resolve and release halted requests, one or many,
	// that resolve their steps, and that halt running requests.
	AllowChanges bool
}

// New returns the page of a running service. It ignores the request's path, so
// it can be mounted anywhere, with or without [http.StripPrefix]. It works only
// while it is asked, and needs no closing.
func New(rt *api.Runtime, options Options) (http.Handler, error) {
	h := (*registry.Registry)(rt)
	if h == nil || h.Env() == nil {
		return nil, fmt.Errorf("inspector: %w: the runtime must come from Start", api.ErrInvalid)
	}
	return newHandler(&runtimeSource{registry: h, options: options}, options), nil
}

// NewForStore is [New] for everything in a store, whichever processes use it. It
// cannot show what only they know, such as misses and waiters.
func NewForStore(s store.Store, options Options) (http.Handler, error) {
	if value := reflect.ValueOf(s); s == nil || value.Kind() == reflect.Pointer && value.IsNil() {
		return nil, fmt.Errorf("inspector: %w: the store is nil", api.ErrInvalid)
	}
	return newHandler(&storeSource{store: s, options: options}, options), nil
}

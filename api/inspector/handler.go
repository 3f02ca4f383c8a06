package inspector

import (
	"bytes"
	"context"
	"crypto/sha256"
	"embed"
	"fmt"
	"mime"
	"net/http"
	"net/url"
	"path"
	"sync"
	"time"
)

//go:embed assets
var assets embed.FS

const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// contentTypes does not rely on the system's table, which on Windows may call a script plain text.
var contentTypes = map[string]string{".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml", ".txt": "text/plain"}

// handler routes by query alone. The page's links are then right under any
// prefix, with or without a final slash, and behind a proxy that rewrites paths.
type handler struct {
	source   source
	options  Options
	contents *reading

	// lives has a reading for each search that was asked for of late.
	mu    sync.Mutex
	lives map[search]*reading
}

// maxSearches bounds the readings that are kept.
const maxSearches = 16

func newHandler(s source, options Options) *handler {
	return &handler{source: s, options: options, contents: newReading(s.contents, 2*time.Second, 30*time.Second)}
}

func (h *handler) live(q search) *reading {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.lives[q] == nil {
		if h.lives == nil || len(h.lives) == maxSearches {
			h.lives = map[search]*reading{}
		}
		h.lives[q] = newReading(func(ctx context.Context) *liveView {
			list, problems := h.list(ctx, q)
			v := h.source.live()
			v.Halted, v.Problems = list, problems
			return v
		}, 500*time.Millisecond, 8*time.Second)
	}
	return h.lives[q]
}

func (h *handler) outdate() {
	h.contents.outdated.Store(true)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.lives = nil
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Content-Security-Policy", contentSecurityPolicy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Referrer-Policy", "same-origin")
	header.Set("Cache-Control", "no-store")

	query := r.URL.Query()
	switch {
	case r.Method == http.MethodPost:
		h.serveAction(w, r, query.Get("action"))
	case r.Method != http.MethodGet && r.Method != http.MethodHead || query.Has("action"):
		header.Set("Allow", "GET, HEAD, POST")
		http.Error(w, "The page takes GET, and its actions take POST.", http.StatusMethodNotAllowed)
	case query.Has("view"):
		h.serveView(r.Context(), w, query)
	case query.Has("asset"):
		serveAsset(w, r, query.Get("asset"))
	default:
		serveAsset(w, r, "index.html")
	}
}

func (h *handler) serveView(ctx context.Context, w http.ResponseWriter, query url.Values) {
	switch q, err := parseSearch(query); {
	case err != nil:
		http.Error(w, err.Error(), http.StatusBadRequest)
	case query.Get("view") == "live":
		serveReading(ctx, w, h.live(q))
	case query.Get("view") == "contents":
		serveReading(ctx, w, h.contents)
	case query.Get("view") == "targets":
		h.serveTargets(ctx, w, q)
	default:
		http.Error(w, "There is no such view.", http.StatusNotFound)
	}
}

func serveReading(ctx context.Context, w http.ResponseWriter, view *reading) {
	body, err := view.get(ctx)
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(body)
}

func serveAsset(w http.ResponseWriter, r *http.Request, name string) {
	content, err := assets.ReadFile("assets/" + name)
	if err != nil {
		http.Error(w, "There is no such asset.", http.StatusNotFound)
		return
	}
	header := w.Header()
	header.Set("Content-Type", mime.FormatMediaType(contentTypes[path.Ext(name)], map[string]string{"charset": "utf-8"}))
	header.Set("Cache-Control", "private, no-cache")
	header.Set("ETag", fmt.Sprintf(`"%.12x"`, sha256.Sum256(content)))
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
}

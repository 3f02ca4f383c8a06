package idempotency_test

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
)

func TestReplayKeepsTheHandlersHeadersButNotTheConnections(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.serve(func(w http.ResponseWriter, _ *http.Request) {
			h := w.Header()
			h["X-Tag"], h["Location"], h["X-Latin"] = []string{"b", "a", "b"}, []string{"/orders/1"}, []string{"caf\xe9"}
			h["Set-Cookie"], h["set-cookie"] = []string{"a=1"}, []string{"b=2"}
			h["Connection"], h["X-Hop"], h["Keep-Alive"] = []string{"x-hop"}, []string{"1"}, []string{"timeout=5"}
			w.WriteHeader(http.StatusSeeOther)
			h.Set("X-Late", "1")
			h.Set("Location", "/late")
		})
		first, replay := r.post("k", "{}"), r.post("k", "{}")
		for _, got := range []answer{first, replay} {
			r.wantHeader(got, "X-Tag", "b", "a", "b")
			r.wantHeader(got, "Location", "/orders/1")
			r.wantHeader(got, "X-Latin", "caf\xe9")
			r.wantHeader(got, "X-Late")
		}
		r.wantHeader(first, "Set-Cookie", "a=1", "b=2")
		for _, name := range []string{"Set-Cookie", "Connection", "X-Hop", "Keep-Alive"} {
			r.wantHeader(replay, name)
		}
	})
}

func TestReplayLeavesOuterHeadersToThisRequest(t *testing.T) {
	everywhere(t, func(r *rig) {
		var requests atomic.Int64
		r.serve(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "text/csv")
			w.Header().Add("Vary", "Accept")
			w.Header().Add("X-Tag", "handler")
			w.Header().Set("X-Trace", "handler")
		}, before(func(w http.ResponseWriter, request *http.Request) {
			id := fmt.Sprint(requests.Add(1))
			for _, name := range []string{"X-Request-Id", "X-Tag", "X-Trace", "Set-Cookie"} {
				w.Header().Set(name, id)
			}
			w.Header().Set("Content-Type", "application/json")
			if origin := request.Header.Get("Origin"); origin != "" {
				w.Header().Set("Access-Control-Allow-Origin", origin)
				w.Header().Add("Vary", "Origin")
			}
		}))
		r.post("k", "{}", "Origin", "https://one.example")
		replay := r.post("k", "{}", "Origin", "https://two.example")
		r.wantHeader(replay, "Access-Control-Allow-Origin", "https://two.example")
		r.wantHeader(replay, "X-Request-Id", "2")
		r.wantHeader(replay, "X-Trace", "2")
		r.wantHeader(replay, "Set-Cookie", "2")
		r.wantHeader(replay, "X-Tag", "2", "handler")
		r.wantHeader(replay, "Vary", "Origin", "Accept")
		r.wantHeader(replay, "Content-Type", "text/csv")

		replay = r.post("k", "{}")
		r.wantHeader(replay, "Access-Control-Allow-Origin")
		r.wantHeader(replay, "Vary", "Accept")
	})
}

func TestTrailersAreReplayed(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.serve(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Trailer", "X-Sum")
			fmt.Fprint(w, "rows")
			w.Header().Set("X-Sum", "42")
			w.Header().Set(http.TrailerPrefix+"X-Count", "3")
		})
		for range 2 {
			got := r.post("k", "{}")
			r.wantHeader(got, "X-Sum")
			if got.body != "rows" || got.trailer.Get("X-Sum") != "42" || got.trailer.Get("X-Count") != "3" {
				r.Errorf("got %q with the trailer %v", got.body, got.trailer)
			}
		}
	})
}

// gzipWriter compresses unless the handler has. An eager one has decided in advance.
type gzipWriter struct {
	http.ResponseWriter
	zip            *gzip.Writer
	eager, decided bool
}

func (w *gzipWriter) WriteHeader(status int) {
	if !w.decided && (w.eager || w.Header().Get("Content-Encoding") == "") {
		w.Header().Set("Content-Encoding", "gzip")
		w.zip = gzip.NewWriter(w.ResponseWriter)
	}
	w.decided = true
	w.ResponseWriter.WriteHeader(status)
}

func (w *gzipWriter) Write(p []byte) (int, error) {
	if !w.decided {
		w.WriteHeader(http.StatusOK)
	}
	if w.zip == nil {
		return w.ResponseWriter.Write(p)
	}
	return w.zip.Write(p)
}

func compression(eager bool) layer {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if accepted := r.Header.Get("Accept-Encoding"); !strings.Contains(accepted, "gzip") || accepted == "gzip;q=0" {
				next.ServeHTTP(w, r)
				return
			}
			if eager {
				w.Header().Set("Content-Encoding", "gzip")
			}
			zipped := &gzipWriter{ResponseWriter: w, eager: eager}
			if next.ServeHTTP(zipped, r); zipped.zip != nil {
				zipped.zip.Close()
			}
		})
	}
}

func TestEveryClientCanReadACompressedResponse(t *testing.T) {
	text := strings.Repeat("order ", 2000)
	plain := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, text) })
	for name, serve := range map[string]func(*rig){
		"outside":       func(r *rig) { r.serve(plain, compression(false)) },
		"outside eager": func(r *rig) { r.serve(plain, compression(true)) },
		"inside":        func(r *rig) { r.serve(compression(false)(plain).ServeHTTP) },
		"inside eager":  func(r *rig) { r.serve(compression(true)(plain).ServeHTTP) },
		"both":          func(r *rig) { r.serve(compression(false)(plain).ServeHTTP, compression(false)) },
	} {
		t.Run(name, func(t *testing.T) {
			everywhere(t, func(r *rig) {
				serve(r)
				for key, clients := range map[string][]string{"a": {"gzip", "", "gzip", "gzip;q=0", "br"}, "b": {"", "gzip"}} {
					for _, accepted := range clients {
						got := r.post(key, "{}", "Accept-Encoding", accepted)
						if accepted == "gzip" && got.header.Get("Content-Encoding") == "gzip" {
							got.body = string(must(io.ReadAll(must(gzip.NewReader(strings.NewReader(got.body))))))
						} else if accepted != "gzip" {
							r.wantHeader(got, "Content-Encoding")
						}
						if got.body != text {
							r.Errorf("a client that accepts %q got %.20q", accepted, got.body)
						}
					}
				}
				r.wantRuns(2)
			})
		})
	}
}

func TestHandlerIsOfferedOnlyCodingsThatAReplayCanUndo(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			fmt.Fprint(w, request.Header.Get("Accept-Encoding"))
		})
		r.wantFirst(r.post("k", "{}", "Accept-Encoding", "gzip, br, zstd"), 200, "gzip, zstd")
	})
}

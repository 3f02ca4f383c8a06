package idempotency_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
)

// opaqueWriter can flush and hijack only by way of http.ResponseController.
type opaqueWriter struct{ http.ResponseWriter }

func (w opaqueWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func opaque(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { next.ServeHTTP(opaqueWriter{w}, r) })
}

func TestFlushingHandlerStreamsAndReplaysWhole(t *testing.T) {
	for name, outside := range map[string][]layer{"direct": nil, "opaque": {opaque}} {
		t.Run(name, func(t *testing.T) {
			everywhere(t, func(r *rig) {
				g := newGate()
				r.serve(func(w http.ResponseWriter, _ *http.Request) {
					control, later := http.NewResponseController(w), time.Now().Add(time.Minute)
					w.WriteHeader(http.StatusAccepted)
					fmt.Fprint(w, "one ")
					if err := errors.Join(control.SetReadDeadline(later), control.SetWriteDeadline(later), control.EnableFullDuplex(), control.Flush()); err != nil {
						r.Error(err)
					}
					g.pass()
					fmt.Fprint(w, "two\x00")
				}, outside...)
				first, err := r.client.Do(r.request("k", "{}"))
				if err != nil {
					r.Fatal(err)
				}
				defer first.Body.Close()
				early := make([]byte, 4)
				must(io.ReadFull(first.Body, early))
				r.wantProblem(r.post("k", "{}"), 409, idempotency.ProblemInProgress)
				close(g.open)
				if got := string(early) + string(must(io.ReadAll(first.Body))); got != "one two\x00" || first.StatusCode != 202 || first.Header.Get("Idempotency-Expires") == "" {
					r.Errorf("the first client got %d %q, %v", first.StatusCode, got, first.Header)
				}
				replay := r.post("k", "{}")
				r.wantReplay(replay, 202, "one two\x00")
				r.wantHeader(replay, "Content-Type", first.Header["Content-Type"]...)
			})
		})
	}
}

func TestEarlyHintsAreSentButAreNotTheStatus(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			w.WriteHeader(http.StatusEarlyHints)
			r.created(w, request)
		})
		hints := make(chan int, 1)
		ctx := httptrace.WithClientTrace(r.Context(), &httptrace.ClientTrace{
			Got1xxResponse: func(status int, _ textproto.MIMEHeader) error { hints <- status; return nil },
		})
		r.wantFirst(r.do(r.request("k", "{}").WithContext(ctx)), 201, "order 1")
		r.wantReplay(r.post("k", "{}"), 201, "order 1")
		if len(hints) != 1 {
			r.Error("no hint arrived")
		}
	})
}

func (r *rig) wantNotKept(why string, originalStatus int) answer {
	r.Helper()
	got := r.post("k", "{}")
	if problem := r.wantProblem(got, 410, idempotency.ProblemResponseNotKept); !strings.Contains(problem.Detail, why) || problem.OriginalStatus != originalStatus {
		r.Errorf("got %+v", problem)
	}
	r.wantRuns(1)
	return got
}

func TestResponseTooLargeToKeepNeverRunsAgain(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.options.MaxResponseBytes = 10
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			w.Header().Set("Location", "/exports/1")
			w.WriteHeader(http.StatusCreated)
			fmt.Fprint(w, "012345678")
			must(io.Copy(w, strings.NewReader(idempotency.Key(request.Context()))))
			if idempotency.Key(request.Context()) == "k" {
				fmt.Fprint(w, "!")
			}
		})
		r.wantFirst(r.post("k", "{}"), 201, "012345678k!")
		r.wantHeader(r.wantNotKept("too large", 201), "Location", "/exports/1")
		r.wantFirst(r.post("9", "{}"), 201, "0123456789")
		r.wantReplay(r.post("9", "{}"), 201, "0123456789")
	})
}

func TestResponseCutShortIsNotReplayedAsWhole(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.serve(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", "100")
			fmt.Fprint(w, "short")
		})
		if first := r.post("k", "{}"); first.err == nil {
			r.Error("the first client took it for whole")
		}
		r.wantNotKept("length", 200)
	})
}

func TestHijackedConnectionNeverRunsAgain(t *testing.T) {
	for name, outside := range map[string][]layer{"direct": nil, "opaque": {opaque}} {
		t.Run(name, func(t *testing.T) {
			everywhere(t, func(r *rig) {
				served := make(chan struct{}, 9)
				r.serve(func(w http.ResponseWriter, _ *http.Request) {
					conn, _, err := http.NewResponseController(w).Hijack()
					if _, offered := w.(http.Hijacker); err != nil {
						fmt.Fprint(w, errors.Is(err, http.ErrNotSupported), offered)
						return
					}
					defer conn.Close()
					fmt.Fprint(conn, "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nraw")
				}, append(outside, after(served))...)
				first := r.post("k", "{}")
				<-served
				r.wantState("k", messages.StateCompleted)
				if r.http2 {
					r.wantReplay(r.post("k", "{}"), 200, "true false")
				} else {
					r.wantFirst(first, 200, "raw")
					r.wantNotKept("took over the connection", 0)
				}
			})
		})
	}
}

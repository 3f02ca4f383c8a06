package idempotency_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
)

// backend makes a refund for each call to /orders, and then does as the test says.
type backend struct {
	*httptest.Server
	refunds atomic.Int64
	key     atomic.Value
}

var backendProtocols = []string{"HTTP1", "TLS", "HTTP2"}

// newBackend leaves idle connections in its client, since only on those does the transport resend.
func newBackend(t *testing.T, protocol string, then http.HandlerFunc) *backend {
	const idle = 3
	b := &backend{}
	var arrived, done sync.WaitGroup
	arrived.Add(idle)
	b.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		switch r.URL.Path {
		case "/warm":
			arrived.Done()
			arrived.Wait()
		case "/orders":
			b.refunds.Add(1)
			b.key.Store(r.Header.Get("Idempotency-Key"))
			then(w, r)
		case "/drop":
			drop(w, r)
		}
	}))
	b.Config.ErrorLog, b.EnableHTTP2 = log.New(io.Discard, "", 0), protocol == "HTTP2"
	if protocol == "HTTP1" {
		b.Start()
	} else {
		b.StartTLS()
	}
	t.Cleanup(b.Close)
	b.Client().Transport.(*http.Transport).MaxIdleConnsPerHost = idle
	for range idle {
		done.Go(func() { must(b.call(t.Context(), "GET", "/warm", nil, nil)) })
	}
	done.Wait()
	return b
}

func drop(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

func refunded(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusCreated) }

func (b *backend) call(ctx context.Context, method, path string, header http.Header, body []byte) (status int, err error) {
	request := must(http.NewRequestWithContext(ctx, method, b.URL+path, bytes.NewReader(body)))
	if header != nil {
		request.Header = header.Clone()
	}
	response, err := b.Client().Do(request)
	if err != nil {
		return http.StatusBadGateway, err
	}
	defer response.Body.Close()
	_, err = io.Copy(io.Discard, response.Body)
	return response.StatusCode, err
}

func (b *backend) forward(r *http.Request) (status int, err error) {
	return b.call(r.Context(), r.Method, "/orders", r.Header, must(io.ReadAll(r.Body)))
}

func (b *backend) proxy(rewrite bool, onError func(http.ResponseWriter, *http.Request, error)) http.HandlerFunc {
	target := must(url.Parse(b.URL))
	proxy := httputil.NewSingleHostReverseProxy(target)
	if rewrite {
		proxy = &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target) }}
	}
	proxy.Transport, proxy.ErrorHandler, proxy.ErrorLog = b.Client().Transport, onError, b.Config.ErrorLog
	return proxy.ServeHTTP
}

func (b *backend) wantRefunds(r *rig, n int64) {
	r.Helper()
	if got := b.refunds.Load(); got != n {
		r.Errorf("the backend made %d refunds, want %d", got, n)
	}
}

func releaseOnError(w http.ResponseWriter, r *http.Request, _ error) {
	idempotency.Release(r.Context())
	w.WriteHeader(http.StatusBadGateway)
}

var forwarders = map[string]func(*backend) http.HandlerFunc{
	"Director":  func(b *backend) http.HandlerFunc { return b.proxy(false, nil) },
	"Rewrite":   func(b *backend) http.HandlerFunc { return b.proxy(true, nil) },
	"releasing": func(b *backend) http.HandlerFunc { return b.proxy(true, releaseOnError) },
	"apologising": func(b *backend) http.HandlerFunc {
		return b.proxy(false, func(w http.ResponseWriter, _ *http.Request, _ error) { fmt.Fprint(w, "sorry") })
	},
	"client": func(b *backend) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			status, _ := b.forward(r)
			w.WriteHeader(status)
		}
	},
	"client that goes on": func(b *backend) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			status, _ := b.forward(r)
			_, _ = b.call(r.Context(), "POST", "/audit", nil, nil)
			w.WriteHeader(status)
		}
	},
}

func everyForwarder(t *testing.T, then http.HandlerFunc, test func(*rig, *backend, string)) {
	for name, forwarder := range forwarders {
		for _, protocol := range backendProtocols {
			for _, body := range []string{"", "{}"} {
				t.Run(fmt.Sprintf("%s/%s/%d bytes", name, protocol, len(body)), func(t *testing.T) {
					r, b := newRig(t, false, nil), newBackend(t, protocol, then)
					r.serve(forwarder(b))
					test(r, b, body)
				})
			}
		}
	}
}

func (r *rig) wantHalts(body string, headers ...string) {
	r.Helper()
	for range 2 {
		r.wantProblem(r.post("k", body, headers...), 500, idempotency.ProblemOutcomeUnknown)
	}
	r.wantState("k", messages.StateHalted)
	r.wantRuns(1)
}

func (r *rig) wantOutcome(body string, status int) {
	r.Helper()
	r.wantFirst(r.post("k", body), status, "")
	r.wantReplay(r.post("k", body), status, "")
}

func TestForwardedRequestWithNoAnswerRunsOnceAndHalts(t *testing.T) {
	everyForwarder(t, drop, func(r *rig, b *backend, body string) {
		defer b.wantRefunds(r, 1)
		r.wantHalts(body)
		if reason := r.wantState("k", messages.StateHalted).Reason; !strings.Contains(reason, "forwarded it to 127.0.0.1:") {
			r.Errorf("the reason is %q", reason)
		}
	})
}

func TestBackendGetsTheKeyAndItsOwnErrorIsAnOutcome(t *testing.T) {
	badGateway := func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) }
	everyForwarder(t, badGateway, func(r *rig, b *backend, body string) {
		r.wantOutcome(body, 502)
		if b.wantRefunds(r, 1); b.key.Load() != "k" {
			r.Errorf("the backend got the key %q", b.key.Load())
		}
	})
}

func TestBackendThatWasNeverReachedHaltsNothing(t *testing.T) {
	for name, state := range map[string]messages.State{"Director": messages.StateCompleted, "client": messages.StateCompleted, "releasing": messages.StateUnknown} {
		r, b := newRig(t, false, nil), newBackend(t, "HTTP1", refunded)
		b.Client().CloseIdleConnections()
		b.Client().Transport.(*http.Transport).DialContext = func(context.Context, string, string) (net.Conn, error) {
			return nil, errors.New("connection refused")
		}
		r.serve(forwarders[name](b))
		r.wantFirst(r.post("k", "{}"), 502, "")
		r.wantState("k", state)
	}
}

func TestInterimResponseIsNoAnswer(t *testing.T) {
	everyForwarder(t, drop, func(r *rig, _ *backend, body string) { r.wantHalts(body, "Expect", "100-continue") })

	for _, answers := range []bool{false, true} {
		r := newRig(t, false, nil)
		r.serve(newBackend(t, "HTTP1", func(w http.ResponseWriter, request *http.Request) {
			if w.WriteHeader(http.StatusProcessing); !answers {
				drop(w, request)
			}
			w.WriteHeader(http.StatusBadGateway)
		}).proxy(true, nil))
		if answers {
			r.wantOutcome("{}", 502)
		} else {
			r.wantHalts("{}")
		}
	}
}

func TestForwardIsKnownByAnyMethodAndHeaderName(t *testing.T) {
	r, b := newRig(t, false, nil), newBackend(t, "HTTP1", drop)
	r.options.Header, r.options.Methods = "X-Idempotency-Key", []string{"DELETE"}
	r.serve(b.proxy(true, nil))
	request := r.request("", "", "X-Idempotency-Key", `"k"`)
	request.Method = "DELETE"
	r.wantProblem(r.do(request), 500, idempotency.ProblemOutcomeUnknown)
	b.wantRefunds(r, 1)
}

func TestOtherCallsThatFailAreTheHandlersBusiness(t *testing.T) {
	for _, protocol := range backendProtocols {
		g := newGate()
		refuse := func(w http.ResponseWriter, _ *http.Request) { g.pass(); w.WriteHeader(http.StatusPaymentRequired) }
		r, b := newRig(t, false, nil), newBackend(t, protocol, refuse)
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			fail := func() {
				for method, header := range map[string]http.Header{"PUT": nil, "POST": {"Idempotency-Key": {"other"}}, "GET": request.Header} {
					if _, err := b.call(request.Context(), method, "/drop", header, nil); err == nil {
						t.Error("the call did not fail")
					}
				}
			}
			fail()
			go func() {
				<-g.entered
				fail()
				close(g.open)
			}()
			status, _ := b.forward(request)
			fail()
			w.WriteHeader(status)
		})
		r.wantOutcome("{}", 402)
	}
}

func TestHandlerMayRetryAForwardOrSucceedWithoutIt(t *testing.T) {
	for _, protocol := range backendProtocols {
		var tries atomic.Int64
		r, b := newRig(t, false, nil), newBackend(t, protocol, func(w http.ResponseWriter, request *http.Request) {
			if tries.Add(1) == 1 {
				drop(w, request)
			}
			w.WriteHeader(http.StatusPaymentRequired)
		})
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			if _, err := b.forward(request); err == nil {
				t.Error("the transport sent the request again")
			}
			status, _ := b.forward(request)
			w.WriteHeader(status)
		})
		r.wantOutcome("{}", 402)

		r = newRig(t, false, nil)
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			_, _ = b.call(request.Context(), "POST", "/drop", request.Header, nil)
			w.WriteHeader(http.StatusCreated)
		})
		r.wantOutcome("{}", 201)
	}
}

func TestForwardsAtOnceAllGoThroughAndTheHostsTraceSeesThem(t *testing.T) {
	const calls = 3
	for _, protocol := range backendProtocols {
		for _, ownTrace := range []bool{false, true} {
			var arrived sync.WaitGroup
			var traced atomic.Int64
			arrived.Add(calls)
			trace := func(ctx context.Context) context.Context {
				return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotFirstResponseByte: func() { traced.Add(1) }})
			}
			r, b := newRig(t, false, nil), newBackend(t, protocol, func(http.ResponseWriter, *http.Request) { arrived.Done(); arrived.Wait() })
			r.serve(func(w http.ResponseWriter, request *http.Request) {
				ctx := request.Context()
				if ownTrace {
					ctx = trace(ctx)
				}
				var done sync.WaitGroup
				for range calls {
					done.Go(func() { must(b.call(ctx, "POST", "/orders", request.Header, nil)) })
				}
				done.Wait()
				w.WriteHeader(http.StatusConflict)
			}, before(func(_ http.ResponseWriter, request *http.Request) {
				if !ownTrace {
					*request = *request.WithContext(trace(request.Context()))
				}
			}))
			if r.wantOutcome("{}", 409); traced.Load() != calls {
				t.Errorf("the trace saw %d answers", traced.Load())
			}
		}
	}
}

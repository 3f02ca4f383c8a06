package idempotency_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/sqlite"
)

const alice = "Bearer alice-secret"

// The tests share a runtime and a file, in which each has a name of its own.
var (
	sharedRuntime *api.Runtime
	sharedFile    *sqlite.Store
	names         atomic.Int64
)

func TestMain(m *testing.M) {
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "idempotency"))
	sharedFile = must(sqlite.Open(ctx, filepath.Join(dir, "requests.db"), sqlite.Options{}))
	sharedRuntime = must(api.Start(api.Config{}))
	code := m.Run()
	// A claim that was never settled makes this time out.
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	if err := sharedRuntime.Close(ctx); err != nil {
		log.Print(err)
		code = 1
	}
	cancel()
	sharedFile.Close()
	os.RemoveAll(dir)
	os.Exit(code)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// rig is the middleware on a real socket.
type rig struct {
	*testing.T
	http2   bool
	runtime *api.Runtime
	name    string
	scope   func(*http.Request) string
	options idempotency.Options

	middleware *idempotency.Middleware
	server     *httptest.Server
	client     *http.Client
	runs       atomic.Int64
}

// everywhere runs a test over both protocols, in memory and on SQLite.
func everywhere(t *testing.T, test func(*rig)) {
	for _, protocol := range []string{"HTTP1", "HTTP2"} {
		for where, s := range map[string]store.Store{"memory": nil, "sqlite": sharedFile} {
			t.Run(protocol+"/"+where, func(t *testing.T) { test(newRig(t, protocol == "HTTP2", s)) })
		}
	}
}

func newRig(t *testing.T, http2 bool, s store.Store) *rig {
	return &rig{
		T: t, http2: http2, runtime: sharedRuntime, name: fmt.Sprint("http-", names.Add(1)),
		scope: idempotency.ByHeader("authorization"), options: idempotency.Options{Store: s},
	}
}

type layer = func(http.Handler) http.Handler

// serve starts a server with the handler inside the middleware, and the layers outside.
func (r *rig) serve(handler http.HandlerFunc, outside ...layer) {
	r.middleware = must(idempotency.New(r.runtime, r.name, r.scope, r.options))
	h := r.middleware.Wrap(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		r.runs.Add(1)
		handler(w, request)
	}))
	for _, wrap := range outside {
		h = wrap(h)
	}
	var protocols http.Protocols
	protocols.SetHTTP1(!r.http2)
	protocols.SetUnencryptedHTTP2(r.http2)
	r.server = httptest.NewUnstartedServer(h)
	r.server.Config.Protocols, r.server.Config.ErrorLog = &protocols, log.New(io.Discard, "", 0)
	r.server.Start()
	r.client = &http.Client{
		Transport:     &http.Transport{Protocols: &protocols, DisableCompression: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	r.Cleanup(r.server.Close)
	r.Cleanup(r.client.CloseIdleConnections)
}

// before is a layer that acts first.
func before(act http.HandlerFunc) layer {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			act(w, r)
			next.ServeHTTP(w, r)
		})
	}
}

// after is a layer that reports when each request has been served.
func after(served chan<- struct{}) layer {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			defer func() { served <- struct{}{} }()
			next.ServeHTTP(w, r)
		})
	}
}

// created answers with the number of its run.
func (r *rig) created(w http.ResponseWriter, _ *http.Request) {
	w.WriteHeader(http.StatusCreated)
	fmt.Fprint(w, "order ", r.runs.Load())
}

// request is Alice's POST of JSON. Headers are names and values; an empty value removes one.
func (r *rig) request(key, body string, headers ...string) *http.Request {
	request := must(http.NewRequestWithContext(r.Context(), http.MethodPost, r.server.URL+"/orders", strings.NewReader(body)))
	request.GetBody = nil // or the transport would retry by itself
	headers = append([]string{"Idempotency-Key", key, "Authorization", alice, "Content-Type", "application/json"}, headers...)
	for i := 0; i < len(headers); i += 2 {
		if request.Header.Set(headers[i], headers[i+1]); headers[i+1] == "" {
			request.Header.Del(headers[i])
		}
	}
	return request
}

type answer struct {
	status          int
	header, trailer http.Header
	body            string
	err             error
}

func (r *rig) do(request *http.Request) answer {
	response, err := r.client.Do(request)
	if err != nil {
		return answer{err: err}
	}
	defer response.Body.Close()
	if r.http2 != (response.ProtoMajor == 2) {
		r.Errorf("the protocol is %s", response.Proto)
	}
	body, err := io.ReadAll(response.Body)
	return answer{response.StatusCode, response.Header, response.Trailer, string(body), err}
}

func (r *rig) post(key, body string, headers ...string) answer {
	return r.do(r.request(key, body, headers...))
}

func (r *rig) start(request *http.Request) <-chan answer {
	done := make(chan answer, 1)
	go func() { done <- r.do(request) }()
	return done
}

func (r *rig) want(got answer, status int, body, replayed string) {
	r.Helper()
	if got.err != nil || got.status != status || got.body != body || got.header.Get("Idempotent-Replayed") != replayed {
		r.Fatalf("got %d %.200q, %v, %v; want %d %.200q, replayed %q", got.status, got.body, got.header, got.err, status, body, replayed)
	}
}

func (r *rig) wantFirst(got answer, status int, body string) {
	r.Helper()
	r.want(got, status, body, "")
}

func (r *rig) wantReplay(got answer, status int, body string) {
	r.Helper()
	r.want(got, status, body, "true")
}

func (r *rig) wantProblem(got answer, status int, problemType string) (problem idempotency.Problem) {
	r.Helper()
	err := json.Unmarshal([]byte(got.body), &problem)
	if err != nil || got.status != status || problem.Status != status || problem.Type != problemType || problem.Title == "" || problem.Detail == "" {
		r.Fatalf("got %d %.300q, %v; want %d %s", got.status, got.body, got.err, status, problemType)
	}
	r.wantHeader(got, "Content-Type", "application/problem+json")
	r.wantHeader(got, "Idempotent-Replayed")
	if status == http.StatusConflict || status == http.StatusServiceUnavailable {
		r.wantHeader(got, "Retry-After", "1")
	} else {
		r.wantHeader(got, "Retry-After")
	}
	return problem
}

func (r *rig) wantHeader(got answer, name string, values ...string) {
	r.Helper()
	if have := got.header.Values(name); fmt.Sprintf("%q", have) != fmt.Sprintf("%q", values) {
		r.Errorf("%s is %q, want %q", name, have, values)
	}
}

func (r *rig) wantRuns(n int64) {
	r.Helper()
	if got := r.runs.Load(); got != n {
		r.Errorf("the handler ran %d times, want %d", got, n)
	}
}

func (r *rig) wantState(key string, state messages.State) api.Status[idempotency.Response] {
	r.Helper()
	status := must(r.middleware.Tracker().Lookup(r.Context(), idempotency.ID(alice, key)))
	if status.State != state {
		r.Errorf("the request is %v, want %v", status.State, state)
	}
	return status
}

func (r *rig) awaitWaiters(n int64) {
	for r.middleware.Tracker().Stats().Waiters < n {
		time.Sleep(time.Millisecond)
	}
}

// gate holds a handler until the test opens it.
type gate struct{ entered, open chan struct{} }

func newGate() gate { return gate{make(chan struct{}, 1000), make(chan struct{})} }

func (g gate) pass() {
	g.entered <- struct{}{}
	<-g.open
}

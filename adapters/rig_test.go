package adapters_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/store/sqlite"
)

const alice = "Bearer alice"

// The tests share a runtime and a file, in which each has a name of its own.
var (
	sharedRuntime *api.Runtime
	sharedFile    *sqlite.Store
	sharedPath    string
	names         atomic.Int64
)

func TestMain(m *testing.M) {
	gin.SetMode(gin.ReleaseMode)
	dir := must(os.MkdirTemp("", "adapters"))
	sharedPath = filepath.Join(dir, "requests.db")
	sharedFile = must(sqlite.Open(context.Background(), sharedPath, sqlite.Options{}))
	sharedRuntime = must(api.Start(api.Config{}))
	code := m.Run()
	// A claim that was never settled makes this time out.
	ctx, cancel := context.WithTimeout(context.Background(), 20*time.Second)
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

func newOnce(options idempotency.Options) *idempotency.Middleware {
	return newScopedOnce(idempotency.ByHeader("Authorization"), options)
}

func newScopedOnce(scope func(*http.Request) string, options idempotency.Options) *idempotency.Middleware {
	return must(idempotency.New(sharedRuntime, fmt.Sprint("adapter-", names.Add(1)), scope, options))
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

// haltReason returns why Alice's request is halted, or nothing.
func haltReason(t *testing.T, once *idempotency.Middleware, key string) string {
	t.Helper()
	for status, err := range once.Tracker().Halted(t.Context()) {
		if must(status, err).ID == idempotency.ID(alice, key) {
			return status.Reason
		}
	}
	return ""
}

func listen() net.Listener { return must(net.Listen("tcp", "127.0.0.1:0")) }

// site is an HTTP server on loopback, with a client.
type site struct {
	*testing.T
	url    string
	client *http.Client
}

func serve(t *testing.T, handler http.Handler) site {
	server := httptest.NewUnstartedServer(handler)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetHTTP1(true)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	t.Cleanup(server.Close)
	return site{t, server.URL, server.Client()}
}

// request is Alice's POST. The header is given in pairs, and an empty value removes a name.
func (s site) request(path, key, body string, header ...string) *http.Request {
	r := must(http.NewRequestWithContext(s.Context(), http.MethodPost, s.url+path, strings.NewReader(body)))
	r.GetBody = nil // The transport would resend a request that has a key.
	header = append([]string{"Authorization", alice, "Idempotency-Key", key}, header...)
	for i := 0; i < len(header); i += 2 {
		if r.Header.Set(header[i], header[i+1]); header[i+1] == "" {
			r.Header.Del(header[i])
		}
	}
	return r
}

type response struct {
	status int
	header http.Header
	body   string
	// zipped means that the body came compressed.
	zipped bool
	err    error
}

func (s site) do(r *http.Request) response {
	got, err := s.client.Do(r)
	if err != nil {
		return response{err: err}
	}
	defer got.Body.Close()
	body, err := io.ReadAll(got.Body)
	return response{got.StatusCode, got.Header, string(body), got.Uncompressed, err}
}

func (s site) post(path, key string, header ...string) response {
	return s.do(s.request(path, key, "tea", header...))
}

func (r response) replayed() bool { return r.header.Get("Idempotent-Replayed") == "true" }

// problem returns the name of the middleware's refusal, if this is one.
func (r response) problem() string {
	var problem idempotency.Problem
	_ = json.Unmarshal([]byte(r.body), &problem)
	_, name, _ := strings.Cut(problem.Type, "#")
	return name
}

func (r response) String() string {
	if r.err != nil {
		return r.err.Error()
	}
	if name := r.problem(); name != "" {
		return fmt.Sprint(r.status, " ", name)
	}
	return strings.TrimSpace(fmt.Sprint(r.status, " ", r.body))
}

const unknown = "500 outcome-unknown"

// twice checks that a first call and its retry get one answer.
func (s site) twice(path, want string) (first, retry response) {
	s.Helper()
	first, retry = s.post(path, path), s.post(path, path)
	equal(s.T, "the first answer of "+path, first.String(), want)
	equal(s.T, "the second answer of "+path, retry.String(), want)
	equal(s.T, "the type of "+path, retry.header.Get("Content-Type"), first.header.Get("Content-Type"))
	equal(s.T, "the first answer of "+path+" is a replay", first.replayed(), false)
	equal(s.T, "the second answer of "+path+" is a replay", retry.replayed(), want != unknown)
	return first, retry
}

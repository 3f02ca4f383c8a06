package idempotency_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store/sqlite"
)

func TestBadKeysAreRefusedWithTheirCause(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.serve(r.created)
		r.wantProblem(r.post("", "{}"), 400, idempotency.ProblemKeyMissing)
		for cause, values := range map[string][]string{
			"is empty":       {""},
			"empty":          {`""`},
			"more than once": {"k", "k"},
			"double quotes":  {"a,b"},
			"closing quote":  {`"k`},
			"goes on":        {`"a", "b"`},
			"backslash":      {`"\k"`},
			"ASCII":          {"clé"},
			"more than 255":  {strings.Repeat("k", 256)},
		} {
			request := r.request("", "{}")
			request.Header["Idempotency-Key"] = values
			if problem := r.wantProblem(r.do(request), 400, idempotency.ProblemKeyInvalid); !strings.Contains(problem.Detail, cause) {
				r.Errorf("%q: %s", values, problem.Detail)
			}
		}
		r.wantRuns(0)
	})
}

func TestOtherMethodsAndOptionalKeysPassThrough(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.options.Optional = true
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			idempotency.Release(request.Context())
			fmt.Fprintf(w, "%q", idempotency.Key(request.Context()))
		})
		put := r.request("k", "{}")
		put.Method = http.MethodPut
		r.wantFirst(r.do(put), 200, `""`)
		r.wantFirst(r.post("", "{}", "Authorization", ""), 200, `""`)
		r.wantFirst(r.post("k", "{}"), 200, `"k"`)
		r.wantProblem(r.post(`""`, "{}"), 400, idempotency.ProblemKeyInvalid)
	})
}

func TestHeaderMethodsFingerprintAndErrorWriterCanBeReplaced(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.options.Header, r.options.Methods = "x-request-key", []string{http.MethodDelete}
		r.options.Fingerprint = func(request *http.Request, _ []byte) string { return request.Header.Get("Api-Version") }
		r.options.WriteError = func(w http.ResponseWriter, _ *http.Request, problem idempotency.Problem) {
			http.Error(w, fmt.Sprint(problem.Status), http.StatusTeapot)
		}
		r.serve(r.created)
		remove := func(body string, headers ...string) answer {
			request := r.request("ignored", body, headers...)
			request.Method = http.MethodDelete
			return r.do(request)
		}
		r.wantFirst(remove("1"), 418, "400\n")
		r.wantFirst(remove("1", "X-Request-Key", "k"), 201, "order 1")
		r.wantReplay(remove("2", "X-Request-Key", "k"), 201, "order 1")
		r.wantFirst(remove("1", "X-Request-Key", "k", "Api-Version", "2"), 418, "422\n")
		r.wantFirst(r.post("", "{}"), 201, "order 2")
	})
}

func TestBodyOverTheLimitMakesNoClaim(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.options.MaxRequestBytes = 1000
		r.serve(r.created)
		body := strings.Repeat("x", 1001)
		r.wantProblem(r.post("k", body), 413, idempotency.ProblemBodyTooLarge)
		undeclared := r.request("k", body)
		undeclared.ContentLength = -1
		r.wantProblem(r.do(undeclared), 413, idempotency.ProblemBodyTooLarge)
		r.wantFirst(r.post("k", body[1:]), 201, "order 1")
	})
}

func TestUploadThatBreaksOffMakesNoClaim(t *testing.T) {
	everywhere(t, func(r *rig) {
		arrived, served := make(chan struct{}, 9), make(chan struct{}, 9)
		r.serve(r.created, before(func(http.ResponseWriter, *http.Request) { arrived <- struct{}{} }), after(served))
		for _, length := range []int64{-1, 200_000} {
			request := r.request("k", "")
			body, sender := io.Pipe()
			request.Body, request.ContentLength = body, length
			done := r.start(request)
			must(sender.Write(make([]byte, 20_000)))
			<-arrived
			sender.CloseWithError(errors.New("the network is gone"))
			<-done
			<-served
			r.wantState("k", messages.StateUnknown)
		}
		r.wantFirst(r.post("k", "{}"), 201, "order 1")
	})
}

func TestTrackerThatCannotTrackRefuses(t *testing.T) {
	for _, http2 := range []bool{false, true} {
		refuses := func(r *rig, cause error, breakIt func()) {
			causes := make(chan error, 1)
			r.options.WriteError = func(w http.ResponseWriter, request *http.Request, problem idempotency.Problem) {
				causes <- problem.Err
				idempotency.WriteProblem(w, request, problem)
			}
			r.serve(r.created)
			r.wantFirst(r.post("first", "{}"), 201, "order 1")
			breakIt()
			refusal := r.post("second", "{}")
			r.wantProblem(refusal, 503, idempotency.ProblemUnavailable)
			if err := <-causes; !errors.Is(err, cause) || strings.Contains(refusal.body, "keyactor:") {
				t.Errorf("the cause is %v, and the client got %s", err, refusal.body)
			}
			r.wantRuns(1)
		}
		full := newRig(t, http2, nil)
		full.options.MaxRecords = 1
		refuses(full, api.ErrOverloaded, func() {})
		full.wantReplay(full.post("first", "{}"), 201, "order 1")

		closed := newRig(t, http2, nil)
		closed.runtime = must(api.Start(api.Config{}))
		refuses(closed, api.ErrClosed, func() { closed.runtime.Close(t.Context()) })

		file := must(sqlite.Open(t.Context(), filepath.Join(t.TempDir(), "down.db"), sqlite.Options{}))
		down := newRig(t, http2, file)
		down.runtime = must(api.Start(api.Config{}))
		refuses(down, api.ErrStore, func() { file.Close() })
		down.runtime.Close(t.Context())
	}
}

func TestNewNamesWhatIsWrong(t *testing.T) {
	check := func(field string, rt *api.Runtime, scope func(*http.Request) string, options idempotency.Options) {
		if _, err := idempotency.New(rt, "invalid", scope, options); !errors.Is(err, api.ErrInvalid) || !strings.Contains(err.Error(), field) {
			t.Errorf("%s: %v", field, err)
		}
	}
	check("runtime", nil, idempotency.Global, idempotency.Options{})
	check("scope", sharedRuntime, nil, idempotency.Options{})
	check("MaxResponseBytes", sharedRuntime, idempotency.Global, idempotency.Options{Store: sharedFile, MaxResponseBytes: 32<<20 + 1})
	for field, options := range map[string]idempotency.Options{
		"Header": {Header: "Key: "}, "Methods": {Methods: []string{"post"}}, "Wait": {Wait: -1}, "Retention": {Retention: -1},
		"MaxRequestBytes": {MaxRequestBytes: -1}, "MaxResponseBytes": {MaxResponseBytes: -1}, "Lease": {Lease: 1},
	} {
		check(field, sharedRuntime, idempotency.Global, options)
	}
}

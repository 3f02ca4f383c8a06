package idempotency_test

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
)

func TestABodyOfUndeclaredLengthIsReadWholeUpToTheLimit(t *testing.T) {
	const limit = 300_000
	text := strings.Repeat("0123456789a", limit)
	everywhere(t, func(r *rig) {
		r.options.MaxRequestBytes = limit
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			fmt.Fprintf(w, "%x", sha256.Sum256(must(io.ReadAll(request.Body))))
		})
		undeclared := func(key string, size int) answer {
			request := r.request(key, text[:size])
			request.ContentLength = -1
			return r.do(request)
		}
		for _, size := range []int{32<<10 - 1, 32 << 10, 32<<10 + 1, limit} {
			key, want := fmt.Sprint(size), fmt.Sprintf("%x", sha256.Sum256([]byte(text[:size])))
			r.wantFirst(undeclared(key, size), 200, want)
			r.wantReplay(r.post(key, text[:size]), 200, want)
		}
		r.wantProblem(undeclared("large", limit+1), 413, idempotency.ProblemBodyTooLarge)
	})
}

func TestResponsesShareAHeaderAndNeverChangeEachOthers(t *testing.T) {
	r := newRig(t, false, nil)
	r.serve(func(w http.ResponseWriter, request *http.Request) {
		key := idempotency.Key(request.Context())
		w.Header().Set("Shelf", key[:1])
		_, _ = io.WriteString(w, "<html>")
		if strings.HasSuffix(key, "flushed") {
			must(0, http.NewResponseController(w).Flush())
		}
		w.Header()["Shelf"][0] = "late"
	})
	keys := []string{"a1", "a2", "a-flushed", "b1", "a3"}
	for _, key := range keys {
		r.wantHeader(r.post(key, "{}"), "Shelf", key[:1])
	}
	for _, key := range keys {
		r.wantHeader(r.post(key, "{}"), "Shelf", key[:1])
	}
	kept := func(key string) http.Header { return r.wantState(key, messages.StateCompleted).Value.Header }
	if len(kept("a1")) != 1 || len(kept("a-flushed")) != 2 {
		t.Errorf("the type that a flush chose is not its own: %v, %v", kept("a1"), kept("a-flushed"))
	}
	if reflect.ValueOf(kept("a1")).Pointer() != reflect.ValueOf(kept("a2")).Pointer() {
		t.Error("two equal headers in a row are kept twice")
	}
}

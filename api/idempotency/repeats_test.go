package idempotency_test

import (
	"bytes"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

func TestRepeatGetsTheFirstResponseWhateverItsStatus(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.serve(func(w http.ResponseWriter, request *http.Request) {
			var status int
			if _, err := fmt.Sscan(idempotency.Key(request.Context()), &status); err == nil {
				w.WriteHeader(status)
				fmt.Fprint(w, "\xff\x00 run ", r.runs.Load())
			}
		})
		for i, status := range []int{200, 201, 303, 402, 429, 500, 503} {
			key, body := fmt.Sprint(status), fmt.Sprint("\xff\x00 run ", i+1)
			r.wantFirst(r.post(key, "{}"), status, body)
			r.wantReplay(r.post(key, "{}"), status, body)
		}
		for key, status := range map[string]int{"204": 204, "silent": 200} {
			r.wantFirst(r.post(key, ""), status, "")
			r.wantReplay(r.post(key, ""), status, "")
		}
		r.wantRuns(9)
	})
}

func TestResponsesCarryTheRecordsExpiry(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.options.Retention = time.Hour
		r.serve(r.created)
		earliest := time.Now().Add(time.Hour - time.Second)
		first, replay := r.post("k", "{}"), r.post("k", "{}")
		if got := must(http.ParseTime(first.header.Get("Idempotency-Expires"))); got.Before(earliest) || time.Until(got) > time.Hour {
			r.Errorf("the first response expires at %v", got)
		}
		r.wantHeader(replay, "Idempotency-Expires", r.wantState("k", messages.StateCompleted).ExpiresAt.UTC().Format(http.TimeFormat))
	})
}

func TestResponsesKeptForGoodCarryNoExpiry(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.options.Retention = api.Forever
		r.serve(r.created)
		r.wantHeader(r.post("k", "{}"), "Idempotency-Expires")
		r.wantHeader(r.post("k", "{}"), "Idempotency-Expires")
	})
}

func TestBareAndQuotedKeysNameOneRequest(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.serve(func(w http.ResponseWriter, request *http.Request) { fmt.Fprint(w, idempotency.Key(request.Context())) })
		for _, key := range []string{"8e03978e-40d5-43e8-bc93-6894a57f9324", `a\b`, strings.Repeat("$", 255)} {
			r.wantFirst(r.post(key, "{}"), 200, key)
			r.wantReplay(r.post(fmt.Sprintf("%q", key), "{}"), 200, key)
		}
	})
}

func TestCallersWithOneKeyStayApart(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.serve(r.created)
		r.wantFirst(r.post("k", "{}"), 201, "order 1")
		r.wantFirst(r.post("k", "{}", "Authorization", "Bearer bob"), 201, "order 2")
		r.wantReplay(r.post("k", "{}"), 201, "order 1")
		r.wantReplay(r.post("k", "{}", "Authorization", "Bearer bob"), 201, "order 2")
		r.wantProblem(r.post("k", "{}", "Authorization", ""), 400, idempotency.ProblemScopeMissing)
	})
}

func TestGlobalKeysAreShared(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.scope = idempotency.Global
		r.serve(r.created)
		r.wantFirst(r.post("k", "{}"), 201, "order 1")
		r.wantReplay(r.post("k", "{}", "Authorization", ""), 201, "order 1")
	})
}

func TestCredentialsAreNotStored(t *testing.T) {
	r := newRig(t, false, sharedFile)
	r.options.Fingerprint = func(request *http.Request, body []byte) string {
		return request.Header.Get("Authorization") + string(body)
	}
	r.serve(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Set-Cookie", "session=cookie-secret") })
	r.wantFirst(r.post("k", `"body-secret"`), 200, "")
	records := 0
	for record, err := range sharedFile.Scan(t.Context(), store.Query{Name: r.name}) {
		records++
		if text := fmt.Sprintf("%s %s %s", record.Key, record.Fingerprint, record.Value); err != nil || strings.Contains(text, "secret") {
			t.Errorf("the store has %q, %v", text, err)
		}
	}
	if value := must(r.wantState("k", messages.StateCompleted).Value.MarshalJSON()); records != 1 || bytes.Contains(value, []byte("secret")) {
		t.Errorf("%d records; the value is %s", records, value)
	}
}

func TestKeyUsedForAnotherRequestIsRefused(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.serve(r.created)
		r.wantFirst(r.post("k", `{"n":1}`), 201, "order 1")
		r.wantProblem(r.post("k", `{"n":2}`), 422, idempotency.ProblemKeyReused)
		for _, change := range []func(*http.Request){
			func(q *http.Request) { q.Method = http.MethodPatch },
			func(q *http.Request) { q.URL.Path = "/refunds" },
			func(q *http.Request) { q.URL.RawQuery = "gift=1" },
		} {
			request := r.request("k", `{"n":1}`)
			change(request)
			r.wantProblem(r.do(request), 422, idempotency.ProblemKeyReused)
		}
		r.wantReplay(r.post("k", `{"n":1}`), 201, "order 1")
	})
}

func upload(content string) (body, contentType string) {
	var buffer strings.Builder
	form := multipart.NewWriter(&buffer)
	fmt.Fprint(must(form.CreateFormFile("photo", "cat.jpg")), content)
	form.Close()
	return buffer.String(), form.FormDataContentType()
}

func TestRetrySerializedAgainMatchesAndTheHandlerReadsTheOriginal(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.serve(func(w http.ResponseWriter, request *http.Request) { must(io.Copy(w, request.Body)) })
		const object, form = `{ "b": [1, 2], "a": "é" }`, "application/x-www-form-urlencoded"
		r.wantFirst(r.post("json", object), 200, object)
		r.wantReplay(r.post("json", `{"a":"\u00e9","b":[1,2]}`), 200, object)

		r.wantFirst(r.post("form", "b=2&a=x+y", "Content-Type", form), 200, "b=2&a=x+y")
		r.wantReplay(r.post("form", "a=x%20y&b=2", "Content-Type", form), 200, "b=2&a=x+y")

		first, retry := r.request("query", ""), r.request("query", "")
		first.URL.RawQuery, retry.URL.RawQuery = "a=1&b=2", "b=2&a=1"
		r.wantFirst(r.do(first), 200, "")
		r.wantReplay(r.do(retry), 200, "")

		photo := strings.Repeat("pixel", 30_000)
		original, contentType := upload(photo)
		r.wantFirst(r.post("upload", original, "Content-Type", contentType), 200, original)
		body, contentType := upload(photo)
		r.wantReplay(r.post("upload", body, "Content-Type", contentType), 200, original)
		body, contentType = upload(photo + "!")
		r.wantProblem(r.post("upload", body, "Content-Type", contentType), 422, idempotency.ProblemKeyReused)
	})
}

func TestBodyReadByOuterMiddlewareNeverMatchesAnother(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.serve(r.created, before(func(_ http.ResponseWriter, request *http.Request) {
			if request.FormValue("n") == "" {
				must(io.ReadAll(request.Body))
			}
		}))
		const form = "application/x-www-form-urlencoded"
		r.wantFirst(r.post("k", "n=1", "Content-Type", form), 201, "order 1")
		r.wantReplay(r.post("k", "n=1", "Content-Type", form), 201, "order 1")
		r.wantProblem(r.post("k", "n=2", "Content-Type", form), 422, idempotency.ProblemKeyReused)
		r.wantProblem(r.post("json", "{}"), 500, idempotency.ProblemBodyConsumed)
		r.wantRuns(1)
	})
}

func TestBodyReadByOuterMiddlewareIsRefusedWithAnyFingerprint(t *testing.T) {
	r := newRig(t, false, nil)
	r.options.Fingerprint = func(request *http.Request, body []byte) string {
		return idempotency.Fingerprint(request, body) + request.Header.Get("Api-Version")
	}
	r.serve(r.created, before(func(_ http.ResponseWriter, request *http.Request) { must(io.ReadAll(request.Body)) }))
	r.wantProblem(r.post("k", "{}"), 500, idempotency.ProblemBodyConsumed)
	r.wantRuns(0)
}

func TestUploadsLeaveNoTemporaryFiles(t *testing.T) {
	r, dir := newRig(t, false, nil), t.TempDir()
	t.Setenv("TMPDIR", dir)
	r.serve(func(w http.ResponseWriter, request *http.Request) {
		fmt.Fprint(w, request.ParseMultipartForm(1), len(must(os.ReadDir(dir))))
	})
	body, contentType := upload("more than a byte")
	r.wantFirst(r.post("k", body, "Content-Type", contentType), 200, "<nil> 1")
	if left := must(os.ReadDir(dir)); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestWrappingTwiceIsWrappingOnce(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.serve(r.created, func(next http.Handler) http.Handler { return r.middleware.Wrap(next) })
		r.wantFirst(r.post("k", "{}"), 201, "order 1")
		r.wantReplay(r.post("k", "{}"), 201, "order 1")
	})
}

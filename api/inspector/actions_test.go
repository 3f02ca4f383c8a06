package inspector

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/sqlite"
)

func TestResolveAndReleaseSettleARequestOnce(t *testing.T) {
	eachSource(t, func(t *testing.T, rt *api.Runtime, db store.Store, newPage func(Options) http.Handler) {
		payments, page := newTracker(rt, "payments", db), newPage(Options{AllowChanges: true})
		halt(t, payments, "paid\xff", "boom")
		halt(t, payments, "unpaid", "boom")
		equal(t, "halted before", liveOf(page).Halted.Count, 2)
		paid, unpaid := action{Tracker: "payments", Ref: []byte("paid\xff"), Value: `{"Cents": 9007199254740993}`}, action{Tracker: "payments", Ref: []byte("unpaid"), Value: ""}

		equal(t, "resolve", serve(page, actionRequest("resolve", paid)).Code, http.StatusNoContent)
		equal(t, "release", serve(page, actionRequest("release", unpaid)).Code, http.StatusNoContent)
		equal(t, "halted at once after", liveOf(page).Halted.Count, 0)
		equal(t, "resolve again", serve(page, actionRequest("resolve", paid)).Code, http.StatusConflict)
		equal(t, "release what is resolved", serve(page, actionRequest("release", paid)).Code, http.StatusConflict)
		equal(t, "release again", serve(page, actionRequest("release", unpaid)).Code, http.StatusConflict)

		equal(t, "value", must(payments.Lookup(t.Context(), "paid\xff")).Value, receipt{9007199254740993})
		equal(t, "released", must(payments.Lookup(t.Context(), "unpaid")).State, messages.StateUnknown)
	})
}

func TestARefusedActionChangesNothing(t *testing.T) {
	eachSource(t, func(t *testing.T, rt *api.Runtime, db store.Store, newPage func(Options) http.Handler) {
		payments, page := newTracker(rt, "payments", db), newPage(Options{AllowChanges: true})
		halt(t, payments, "a", "boom")
		with := func(value string) action { return action{Tracker: "payments", Ref: []byte("a"), Value: value} }
		release := func(header, value string) *http.Request {
			r := actionRequest("release", with(""))
			r.Header.Set(header, value)
			return r
		}
		asGet := actionRequest("release", with(""))
		asGet.Method = http.MethodGet
		noBody := actionRequest("release", with(""))
		noBody.Body = http.NoBody

		equal(t, "read-only", serve(newPage(Options{}), actionRequest("release", with(""))).Code, http.StatusForbidden)
		for name, c := range map[string]struct {
			request *http.Request
			status  int
		}{
			"another site":   {release("Sec-Fetch-Site", "cross-site"), http.StatusForbidden},
			"a sibling site": {release("Sec-Fetch-Site", "same-site"), http.StatusForbidden},
			"another origin": {release("Origin", "https://other.test"), http.StatusForbidden},
			"a form":         {release("Content-Type", "text/plain"), http.StatusUnsupportedMediaType},
			"a link":         {asGet, http.StatusMethodNotAllowed},
			"no body":        {noBody, http.StatusBadRequest},
			"no such action": {actionRequest("delete", with("")), http.StatusNotFound},
			"no tracker":     {actionRequest("release", action{Ref: []byte("a")}), http.StatusBadRequest},
			"no value":       {actionRequest("resolve", with("")), http.StatusBadRequest},
			"not JSON":       {actionRequest("resolve", with("{Cents: 1}")), http.StatusBadRequest},
			"too large":      {actionRequest("resolve", with(strings.Repeat("1", maxActionSize))), http.StatusRequestEntityTooLarge},
		} {
			equal(t, name, serve(page, c.request).Code, c.status)
		}
		equal(t, "state", must(payments.Lookup(t.Context(), "a")).State, messages.StateHalted)
	})
}

func TestOnlyEmbeddedAssetsAreServedAndMayBeRevalidated(t *testing.T) {
	page := must(New(start(t), Options{}))
	for _, target := range []string{"/?asset=../handler.go", "/?asset=lib", "/?asset=", "/?view=other"} {
		equal(t, target, get(page, target).Code, http.StatusNotFound)
	}
	first := get(page, "/any/where?asset=page.js")
	equal(t, "type", first.Header().Get("Content-Type"), "text/javascript; charset=utf-8")
	again := must(http.NewRequest(http.MethodGet, "/?asset=page.js", nil))
	again.Header.Set("If-None-Match", first.Header().Get("ETag"))
	equal(t, "unchanged", serve(page, again).Code, http.StatusNotModified)
}

func TestThePageIsSentWithAStrictPolicy(t *testing.T) {
	policy := get(must(New(start(t), Options{})), "/").Header().Get("Content-Security-Policy")
	if !strings.HasPrefix(policy, "default-src 'none'") || !strings.Contains(policy, "frame-ancestors 'none'") || strings.Contains(policy, "unsafe") {
		t.Errorf("got %q", policy)
	}
}

func TestConstructorsRefuseWhatIsMissing(t *testing.T) {
	_, noRuntime := New(nil, Options{})
	_, notStarted := New(&api.Runtime{}, Options{})
	_, noStore := NewForStore(nil, Options{})
	_, nilStore := NewForStore((*sqlite.Store)(nil), Options{})
	for _, err := range []error{noRuntime, notStarted, noStore, nilStore} {
		if !errors.Is(err, api.ErrInvalid) {
			t.Errorf("got %v, want ErrInvalid", err)
		}
	}
}

func haltHTTP(t *testing.T, rt *api.Runtime, db store.Store) (*idempotency.Middleware, string) {
	once, id := must(idempotency.New(rt, "checkout", idempotency.Global, idempotency.Options{Store: db})), idempotency.ID(idempotency.GlobalScope, "k")
	_, claim, err := once.Tracker().Track(t.Context(), id, idempotency.Fingerprint(httptest.NewRequest(http.MethodPost, "/", nil), nil))
	must(0, must(claim, err).Halt(t.Context(), "lost the gateway"))
	return once, id
}

func TestAnHTTPRequestIsResolvedOnlyWithAResponse(t *testing.T) {
	eachSource(t, func(t *testing.T, rt *api.Runtime, db store.Store, newPage func(Options) http.Handler) {
		once, id := haltHTTP(t, rt, db)
		page := newPage(Options{AllowChanges: true})
		resolve := func(value string) *httptest.ResponseRecorder {
			return serve(page, actionRequest("resolve", action{Tracker: "checkout", Ref: []byte(id), Value: value}))
		}
		if refusal := resolve(`{"order": 7}`); refusal.Code != http.StatusBadRequest || !strings.Contains(refusal.Body.String(), `"status"`) {
			t.Errorf("a body alone got %d %s", refusal.Code, refusal.Body)
		}
		equal(t, "a response", resolve(`{"status": 201, "json": {"order": 7}}`).Code, http.StatusNoContent)
		equal(t, "status", must(once.Tracker().Lookup(t.Context(), id)).Value.Status, 201)
	})
}

package idempotency

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

const (
	shouldRetryHeader = "Stripe-Should-Retry"
	stripeScopePrefix = "\x00stripe"

	stripeAPIError         = "api_error"
	stripeIdempotencyError = "idempotency_error"
	stripeInvalidRequest   = "invalid_request_error"
)

// stripeError is the "error" member of a refusal.
type stripeError struct {
	Type           string `json:"type"`
	Code           string `json:"code"`
	Message        string `json:"message"`
	DocURL         string `json:"doc_url"`
	OriginalStatus int    `json:"original_status,omitempty"`
}

// stripeForms has what Stripe says differently. An empty field follows from the problem.
var stripeForms = map[string]struct {
	status     int
	kind, code string
}{
	ProblemScopeMissing: {status: http.StatusUnauthorized},
	ProblemKeyReused:    {status: http.StatusBadRequest, kind: stripeIdempotencyError},
	ProblemInProgress:   {code: "idempotency_key_in_use"},
	// Stripe's clients take a 4xx for a request that failed, and this one may have succeeded.
	ProblemResponseNotKept: {status: http.StatusInternalServerError},
}

// WriteStripeError writes the problem in the shape, and with the status, that
// Stripe's SDKs expect. Its doc_url is the problem's type.
//
//	Problem              Status    Type                   Stripe-Should-Retry
//	key-reused           400       idempotency_error      false
//	in-progress          409       invalid_request_error  true
//	scope-missing        401       invalid_request_error  false
//	body-incomplete      400       invalid_request_error  true
//	any other 400, 413   the same  invalid_request_error  false
//	response-not-kept    500       api_error              false
//	any 500              500       api_error              false
//	any 503              503       api_error              true
//
// The code is the problem's name with underscores, but idempotency_key_in_use for in-progress.
func WriteStripeError(w http.ResponseWriter, _ *http.Request, problem Problem) {
	form := stripeForms[problem.Type]
	status, kind := cmp.Or(form.status, problem.Status), stripeInvalidRequest
	if status >= http.StatusInternalServerError {
		kind = stripeAPIError
	}
	if status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(map[string]stripeError{"error": { // It fails only if the client has gone.
		Type:    cmp.Or(form.kind, kind),
		Code:    cmp.Or(form.code, strings.ReplaceAll(strings.TrimPrefix(problem.Type, problemBase), "-", "_")),
		Message: problem.Title + ". " + problem.Detail, DocURL: problem.Type, OriginalStatus: problem.OriginalStatus,
	}})
}

// StripeScope returns the scope to pass to [ID] under [Options.Stripe], given the
// caller's own scope and the request's Stripe-Account and Stripe-Context headers.
func StripeScope(scope, account, context string) string {
	// With neither header the scope stays as it is, unless it could pass for one that has them.
	if account == "" && context == "" && !strings.HasPrefix(scope, stripeScopePrefix) {
		return scope
	}
	return fmt.Sprintf("%s %q %q %q", stripeScopePrefix, scope, account, context)
}

func stripeScopeOf(scope string, header http.Header) string {
	return StripeScope(scope, strings.Join(header["Stripe-Account"], "\n"), strings.Join(header["Stripe-Context"], "\n"))
}

var quotingFaults = []error{errKeyNotQuoted, errKeyEscape, errKeyUnclosed, errKeyTrailing}

// parseStripeKey also takes spaces, commas and quotes as they come, since Stripe's SDKs quote nothing.
func parseStripeKey(values []string) (string, error) {
	key, err := parseKey(values)
	if slices.Contains(quotingFaults, err) {
		if key = strings.Trim(values[0], " \t"); len(key) > maxKeyLength {
			return "", errKeyTooLong
		}
		return key, nil
	}
	return key, err
}

// adviseRetry tells Stripe's SDKs whether sending the request again could get another answer.
func (m *Middleware) adviseRetry(header http.Header, retry bool) {
	if m.options.Stripe {
		header.Set(shouldRetryHeader, strconv.FormatBool(retry))
	}
}

// echoKey lets the caller of one of Stripe's SDKs see the key that the SDK made up.
// It takes the key as it was sent, with any quotes.
func (m *Middleware) echoKey(header http.Header, sent string) {
	if m.options.Stripe {
		header.Set(defaultHeader, sent)
	}
}

func (m *Middleware) sentKey(r *http.Request) string { return r.Header[m.options.Header][0] }

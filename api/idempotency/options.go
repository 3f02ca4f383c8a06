package idempotency

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

const (
	defaultHeader           = "Idempotency-Key"
	defaultMaxRequestBytes  = 10 << 20
	defaultMaxResponseBytes = 4 << 20
	// maxResponseBytes leaves room in a store's value for base64 and the header.
	maxResponseBytes = store.MaxValueSize / 2
)

// Options configures a [Middleware]. The zero value works.
type Options struct {
	// Store keeps requests across restarts and shares them between processes.
	// Default: memory only.
	Store store.Store
	// Retention is how long a response is replayed. Default 24 hours.
	Retention time.Duration
	// Lease is how soon the requests of a dead process halt. Until then, repeats
	// get 409. Default 15 seconds.
	Lease time.Duration
	// PruneInterval is how often expired responses leave the Store. Default 1 minute.
	PruneInterval time.Duration
	// MaxRecords is how many requests are held without a Store; then new keys
	// get 503. Default 1,000,000.
	MaxRecords int
	// MaxBytes is the same limit in bytes. Default: half of the memory that the process may use.
	MaxBytes int64

	// Resumable promises that all of a handler's effects are in steps, which it
	// runs with [api.Step] and the request's context. A retry of an interrupted
	// request then runs the handler again, and finished steps return their results.
	// After a step has failed, the client gets [ProblemInterrupted] if a retry can get
	// further, and otherwise [ProblemOutcomeUnknown].
	//
	// A status of 400 or more is not stored if the handler has not come back to a step of
	// an earlier attempt, since it could hide a charge. The request is interrupted again.
	// Steps fail without running in a request that Optional or Methods lets through.
	Resumable bool
	// ResumeFor and StepVersion are as in [api.TrackerOptions].
	ResumeFor   time.Duration
	StepVersion string
	// Details says what a request is about, for a person or for Reconcile. It is
	// called before the handler, and its result is stored with the claim. [Key] works
	// on r's context. More than 64 KiB gets 413. It must not change or keep body, or read r.Body.
	Details func(r *http.Request, body []byte) string

	// Header names the request header that has the key. Default Idempotency-Key.
	Header string
	// Methods are those that need a key; others pass through. Default POST and PATCH.
	Methods []string
	// Optional lets a request without the header pass through, unprotected.
	Optional bool
	// Wait is how long a repeat queues for a running request before it gets 409.
	// Default: not at all. go-retryablehttp, stripe-go and curl --retry give up at a 409.
	Wait time.Duration
	// MaxRequestBytes limits the body, which is read into memory before the handler
	// runs. Set the server's ReadTimeout too. Default 10 MiB.
	MaxRequestBytes int64
	// MaxResponseBytes limits the body that is kept. A larger one reaches the
	// first client, and repeats get [ProblemResponseNotKept]. Default 4 MiB;
	// at most 32 MiB with a Store.
	MaxResponseBytes int64

	// OnStatus decides by the handler's status what becomes of a request whose
	// handler calls neither [Release] nor [Halt]. It is called once, as the handler
	// writes a status of 200 or more, or returns without one, which means 200. Its
	// panic is the handler's. Default: every response is stored.
	OnStatus func(status int) Verdict
	// Stripe serves clients that use Stripe's SDKs. Refusals have Stripe's shape and
	// statuses, answers have Stripe-Should-Retry and the key, keys need no quotes, and
	// each Stripe-Account and Stripe-Context has keys of its own; see [StripeScope].
	// Stripe-Should-Retry is false for a stored response, and the handler's own for a released one.
	Stripe bool

	// Fingerprint describes what a request asks for. A repeat with another
	// description gets 422. Only a hash of it is stored. The function must not
	// change or keep body, or read r.Body. Default [Fingerprint].
	Fingerprint func(r *http.Request, body []byte) string
	// WriteError answers a request that the middleware refuses. Retry-After and
	// Stripe-Should-Retry are already set where they apply. Default [WriteProblem],
	// or [WriteStripeError] with Stripe.
	WriteError func(w http.ResponseWriter, r *http.Request, problem Problem)
}

func (o *Options) validate() error {
	_, holds := o.Store.(store.Holder)
	switch {
	case o.Details != nil && o.Store != nil && !holds:
		return invalid("Details needs a Store that is a store.Holder, and %T is not", o.Store)
	case o.Header != "" && !isToken(o.Header):
		return invalid("Header (%q) is not the name of a header", o.Header)
	case o.Wait < 0:
		return invalid("Wait (%v) must not be negative", o.Wait)
	case o.MaxRequestBytes < 0:
		return invalid("MaxRequestBytes (%d) must not be negative", o.MaxRequestBytes)
	case o.MaxResponseBytes < 0:
		return invalid("MaxResponseBytes (%d) must not be negative", o.MaxResponseBytes)
	case o.MaxResponseBytes > maxResponseBytes && o.Store != nil:
		return invalid("MaxResponseBytes (%d) must not exceed %d with a Store", o.MaxResponseBytes, maxResponseBytes)
	}
	for _, method := range o.Methods {
		// Methods are case-sensitive, so "post" would silently protect nothing.
		if !isToken(method) || method != strings.ToUpper(method) {
			return invalid("Methods has %q; each must be one method in capitals, such as POST", method)
		}
	}
	return nil
}

func (o *Options) fillDefaults() {
	o.Header = http.CanonicalHeaderKey(cmp.Or(o.Header, defaultHeader))
	o.MaxRequestBytes = cmp.Or(o.MaxRequestBytes, defaultMaxRequestBytes)
	o.MaxResponseBytes = cmp.Or(o.MaxResponseBytes, defaultMaxResponseBytes)
	if o.Methods = slices.Clone(o.Methods); len(o.Methods) == 0 {
		o.Methods = []string{http.MethodPost, http.MethodPatch}
	}
	if o.WriteError == nil {
		o.WriteError = WriteProblem
		if o.Stripe {
			o.WriteError = WriteStripeError
		}
	}
}

func (o *Options) tracker() api.TrackerOptions[Response] {
	return api.TrackerOptions[Response]{
		Store: o.Store, Retention: o.Retention, Lease: o.Lease, PruneInterval: o.PruneInterval, MaxRecords: o.MaxRecords, MaxBytes: o.MaxBytes,
		Codec: api.JSONCodec[Response](), Resumable: o.Resumable, ResumeFor: o.ResumeFor, StepVersion: o.StepVersion,
	}
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("idempotency: %w: %s", api.ErrInvalid, fmt.Sprintf(format, args...))
}

func isToken(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool {
		return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r)
	})
}

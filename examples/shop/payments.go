package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/keyactor/keyactor/api"
)

// payments is the client of the provider in ./provider.
type payments struct {
	url        string
	checkAfter time.Duration
}

// payment is a charge or a receipt, as the provider has it.
type payment struct {
	// Key is in the body, because net/http may resend a request that has an
	// Idempotency-Key header, and this provider would then charge twice.
	Key       string `json:"key"`
	Reference string `json:"reference"`
	Card      string `json:"card,omitempty"`
	Cents     int    `json:"cents"`
	Declined  bool   `json:"declined,omitempty"`
}

func (p payments) validate() error {
	if u, err := url.Parse(p.url); p.url != "" && (err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "") {
		return errors.New("-provider must be a URL such as http://127.0.0.1:8081")
	}
	if p.checkAfter < 0 {
		return errors.New("-check-after must not be negative")
	}
	return nil
}

// charge is a step that must not be repeated blindly. After an interruption, Check asks the provider.
func (p payments) charge(ctx context.Context, bill payment) (payment, error) {
	var options api.StepOptions[payment]
	if p.checkAfter > 0 {
		options = api.StepOptions[payment]{Check: p.findCharge, CheckAfter: p.checkAfter}
	}
	return api.Step(ctx, "charge", func(ctx context.Context) (payment, error) {
		return p.post(ctx, "/charges", bill)
	}, options)
}

func (p payments) findCharge(ctx context.Context) (charge payment, happened bool, err error) {
	var found []payment
	if err := p.call(ctx, http.MethodGet, "/charges?key="+api.StepKey(ctx), nil, &found); err != nil || len(found) == 0 {
		return payment{}, false, err
	}
	return found[0], true, nil
}

// sendReceipt is a step that is safe to repeat, as the provider sends one receipt for a key.
func (p payments) sendReceipt(ctx context.Context, bill payment) (payment, error) {
	return api.Step(ctx, "receipt", func(ctx context.Context) (payment, error) {
		return p.post(ctx, "/receipts", payment{Reference: bill.Reference, Cents: bill.Cents})
	}, api.StepOptions[payment]{Repeatable: true})
}

func (p payments) post(ctx context.Context, path string, entry payment) (answer payment, err error) {
	entry.Key = api.StepKey(ctx)
	body, err := json.Marshal(entry)
	if err == nil {
		err = p.call(ctx, http.MethodPost, path, body, &answer)
	}
	return answer, err
}

var providerClient = &http.Client{Timeout: 10 * time.Second}

// call marks no error as Retryable: whatever went wrong, the provider may have acted.
func (p payments) call(ctx context.Context, method, path string, body []byte, answer any) error {
	request, err := http.NewRequestWithContext(ctx, method, strings.TrimSuffix(p.url, "/")+path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	response, err := providerClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the provider answered %s", response.Status)
	}
	return json.NewDecoder(response.Body).Decode(answer)
}

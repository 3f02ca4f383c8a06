package main

import (
	"context"
	"net/http"
	"strconv"
	"time"
)

const (
	carrierDelay = 300 * time.Millisecond
	maxGrams     = 30_000
)

var centsPerKilo = map[string]int{"DE": 300, "FR": 400, "GB": 600, "US": 1100, "JP": 1400}

type parcel struct {
	Country string
	Grams   int
}

func (p parcel) check() error {
	switch {
	case centsPerKilo[p.Country] == 0:
		return refusal{"country must be DE, FR, GB, JP or US"}
	case p.Grams < 1 || p.Grams > maxGrams:
		return refusal{"a parcel must weigh from 1 to 30000 grams"}
	}
	return nil
}

type quote struct {
	Cents    int       `json:"cents"`
	QuotedAt time.Time `json:"quotedAt"`
}

// askCarrier stands in for a slow call to another company.
func askCarrier(ctx context.Context, p parcel) (quote, error) {
	select {
	case <-time.After(carrierDelay):
		kilos := (p.Grams + 999) / 1000
		return quote{Cents: kilos * centsPerKilo[p.Country], QuotedAt: time.Now().UTC()}, nil
	case <-ctx.Done():
		return quote{}, ctx.Err()
	}
}

func (s *shop) quote(ctx context.Context, p parcel) (quote, error) {
	if err := p.check(); err != nil {
		return quote{}, err
	}
	return s.quotes.Call(ctx, p)
}

func (s *shop) quoteShipping(w http.ResponseWriter, r *http.Request) {
	grams, _ := strconv.Atoi(r.URL.Query().Get("grams")) // What is not a number fails the check.
	q, err := s.quote(r.Context(), parcel{Country: r.URL.Query().Get("country"), Grams: grams})
	if err != nil {
		writeError(w, err)
		return
	}
	writeJSON(w, http.StatusOK, q)
}

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"time"
)

const centsPerLeg = 1450

// fareService stands in for a slow API that charges for each call.
type fareService struct {
	*httptest.Server
	calls atomic.Int64
}

func startFareService(delay time.Duration) *fareService {
	s := &fareService{}
	s.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.calls.Add(1)
		var trip Trip
		if err := json.NewDecoder(r.Body).Decode(&trip); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		time.Sleep(delay)
		_ = json.NewEncoder(w).Encode(Quote{Cents: centsPerLeg * (len(trip.Stops) - 1) * trip.Seats, QuotedAt: time.Now()})
	}))
	return s
}

// quote is the function that is memoized. Its errors are not kept.
func (s *fareService) quote(ctx context.Context, trip Trip) (quote Quote, err error) {
	body, err := json.Marshal(trip)
	if err != nil {
		return quote, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, s.URL, bytes.NewReader(body))
	if err != nil {
		return quote, err
	}
	response, err := s.Client().Do(request)
	if err != nil {
		return quote, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return quote, fmt.Errorf("the fare service answered %s", response.Status)
	}
	err = json.NewDecoder(response.Body).Decode(&quote)
	return quote, err
}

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

// The service's limits: cities in a call, and calls at once.
const maxCities, maxCalls = 50, 4

// Forecast is what the service sells.
type Forecast struct{ Celsius int }

// centsFor is the price of a forecast. One city in ten is dear.
func centsFor(city int) int64 {
	if city%10 == 0 {
		return 20
	}
	return 1
}

// weatherService stands in for a paid API.
type weatherService struct {
	*httptest.Server
	down                           atomic.Bool
	calls, running, limited, cents atomic.Int64
}

func startWeatherService() *weatherService {
	s := &weatherService{}
	s.Server = httptest.NewServer(s)
	return s
}

func (s *weatherService) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.calls.Add(1)
	var cities []int
	if err := json.NewDecoder(r.Body).Decode(&cities); err != nil || len(cities) > maxCities {
		http.Error(w, "send a list of up to 50 cities", http.StatusBadRequest)
		return
	}
	running := s.running.Add(1)
	time.Sleep(30 * time.Millisecond)
	s.running.Add(-1)
	switch {
	case running > maxCalls:
		s.limited.Add(1)
		w.WriteHeader(http.StatusTooManyRequests)
	case s.down.Load():
		w.WriteHeader(http.StatusServiceUnavailable)
	default:
		forecasts := map[int]Forecast{}
		for _, city := range cities {
			s.cents.Add(centsFor(city))
			forecasts[city] = Forecast{Celsius: city % 30}
		}
		_ = json.NewEncoder(w).Encode(forecasts)
	}
}

// forecasts is the client. It knows nothing of the cache.
func (s *weatherService) forecasts(ctx context.Context, cities []int) (found map[int]Forecast, err error) {
	body, err := json.Marshal(cities)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, s.URL, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := s.Client().Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the weather service answered %s", response.Status)
	}
	// Values beside an error are cached, so a list that was cut short is dropped.
	if err := json.NewDecoder(response.Body).Decode(&found); err != nil {
		return nil, err
	}
	return found, nil
}

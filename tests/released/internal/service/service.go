// Package service is a program that tests drive through its standard input. It is
// built against both the release and this version, so it may use only released API.
package service

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/postgres"
	"github.com/keyactor/keyactor/store/sqlite"
)

// The names of the service's parts in the store. The first two hold strings.
const (
	Tracker    = "payments"
	Cache      = "prices"
	Middleware = "orders"
)

// lease outlasts any test, so none runs out by accident.
const lease = time.Hour

// Config is the first line of input.
type Config struct {
	// Location is an SQLite path or a PostgreSQL URL.
	Location string
	// Runs is a file that gets a line with the ID whenever work runs.
	Runs string
	// These are the trackers' options. PruneInterval defaults to an hour.
	Retention, PruneInterval time.Duration
	// Version is the cache's.
	Version string
}

// Call is each later line. Op is a case in service.answer.
type Call struct{ Op, ID, Fingerprint, Value string }

// As the Value of a "do", these choose how its work ends. Any other is its result.
const (
	Fail  = "fail"
	Panic = "panic"
	// Hang replies once the work has begun, and never ends it.
	Hang = "hang"
)

// Reply is the line of output for each line of input.
type Reply struct {
	Value    string
	Replayed bool
	// Err has an error's text, and Is the text of the API's error that it matches.
	Err, Is string
}

type service struct {
	runs     *os.File
	payments *api.Tracker[string]
	prices   *api.Cache[string, string]
	orders   http.Handler
}

// Main serves until its input ends, and then closes cleanly.
func Main() {
	ctx, in, out := context.Background(), json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	var config Config
	check(in.Decode(&config))
	records := must(Open(ctx, config.Location))
	// On a loaded machine, a slow store must not pass for a broken one.
	rt := must(api.Start(api.Config{StoreTimeout: time.Minute}))
	s := newService(rt, records, config)
	for reply := (Reply{}); ; {
		check(out.Encode(reply))
		var call Call
		if in.Decode(&call) != nil {
			break
		}
		var err error
		if reply, err = s.answer(ctx, call); err != nil {
			reply = refusal(err)
		}
	}
	check(rt.Close(ctx))
	check(records.Close())
}

// Store is a store that its opener closes.
type Store interface {
	store.Store
	io.Closer
}

// Open opens the store at a location.
func Open(ctx context.Context, location string) (Store, error) {
	if strings.HasPrefix(location, "postgres") {
		return postgres.Open(ctx, location, postgres.Options{})
	}
	return sqlite.Open(ctx, location, sqlite.Options{})
}

func newService(rt *api.Runtime, records store.Store, config Config) *service {
	pruneInterval := cmp.Or(config.PruneInterval, time.Hour)
	s := &service{runs: must(os.OpenFile(config.Runs, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600))}
	s.payments = must(api.NewTracker(rt, Tracker, api.TrackerOptions[string]{
		Store: records, Retention: config.Retention, Lease: lease, PruneInterval: pruneInterval,
	}))
	s.prices = must(api.NewCache(rt, Cache, nil, api.CacheOptions[string, string]{
		Store: records, Version: config.Version,
		PerEntry: func(key, _ string) api.EntryOptions { return api.EntryOptions{Tags: []string{tagOf(key)}} },
	}))
	once := must(idempotency.New(rt, Middleware, idempotency.Global, idempotency.Options{
		Store: records, Retention: config.Retention, Lease: lease, PruneInterval: pruneInterval,
	}))
	s.orders = once.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.ran(idempotency.Key(r.Context()))
		w.WriteHeader(http.StatusCreated)
		must(io.Copy(w, r.Body))
	}))
	return s
}

func (s *service) answer(ctx context.Context, c Call) (Reply, error) {
	switch c.Op {
	case "do":
		return s.do(ctx, c)
	case "state":
		status, err := s.payments.Lookup(ctx, c.ID)
		return Reply{Value: status.State.String()}, err
	case "halted":
		return s.halted(ctx)
	case "resolve":
		return Reply{}, s.payments.Resolve(ctx, c.ID, c.Value)
	case "release":
		return Reply{}, s.payments.Release(ctx, c.ID)
	case "post":
		return s.post(c), nil
	case "get":
		value, err := s.prices.GetOrCompute(ctx, c.ID, func(context.Context) (string, error) {
			s.ran(c.ID)
			return c.Value, nil
		})
		return Reply{Value: value}, err
	case "invalidate":
		_, err := s.prices.Invalidate(ctx, c.ID)
		return Reply{}, err
	case "invalidate tag":
		_, err := s.prices.InvalidateTag(ctx, tagOf(c.ID))
		return Reply{}, err
	case "invalidate func":
		_, err := s.prices.InvalidateFunc(ctx, func(e api.Entry[string, string]) bool { return e.Key == c.ID })
		return Reply{}, err
	case "clear":
		_, err := s.prices.Clear(ctx)
		return Reply{}, err
	case "set":
		return Reply{}, s.prices.Set(ctx, c.ID, c.Value)
	}
	return Reply{}, fmt.Errorf("there is no op %q", c.Op)
}

func (s *service) do(ctx context.Context, c Call) (Reply, error) {
	ctx, leave := context.WithCancel(ctx)
	defer leave()
	outcome, err := s.payments.Do(ctx, c.ID, c.Fingerprint, func(context.Context) (string, error) {
		switch s.ran(c.ID); c.Value {
		case Fail:
			return "", errors.New("declined")
		case Panic:
			panic("out of ink")
		case Hang:
			leave()
			select {}
		}
		return c.Value, nil
	})
	if ctx.Err() != nil {
		return Reply{Value: Hang}, nil
	}
	return ReplyOf(outcome, err), nil
}

// ReplyOf is the reply for what Do returned.
func ReplyOf(outcome api.Outcome[string], err error) Reply {
	if err != nil {
		return refusal(err)
	}
	return Reply{Value: outcome.Value, Replayed: outcome.Replayed}
}

func (s *service) halted(ctx context.Context) (Reply, error) {
	var ids []string
	for status, err := range s.payments.Halted(ctx) {
		if err != nil {
			return Reply{}, err
		}
		ids = append(ids, status.ID)
	}
	slices.Sort(ids)
	return Reply{Value: strings.Join(ids, " ")}, nil
}

// post sends Value as JSON. It replies with the status, and the body of a 201.
func (s *service) post(c Call) Reply {
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/orders?dryRun=no&a=1", strings.NewReader(c.Value))
	r.Header = http.Header{"Idempotency-Key": {c.ID}, "Content-Type": {"application/json"}}
	if s.orders.ServeHTTP(w, r); w.Code != http.StatusCreated {
		return Reply{Value: fmt.Sprint(w.Code)}
	}
	return Reply{Value: fmt.Sprint(w.Code, " ", w.Body), Replayed: w.Header().Get("Idempotent-Replayed") == "true"}
}

func (s *service) ran(id string) { must(fmt.Fprintln(s.runs, id)) }

func refusal(err error) Reply {
	for _, known := range []error{api.ErrHalted, api.ErrFailed, api.ErrMismatch, api.ErrConflict, api.ErrStore, api.ErrInvalid} {
		if errors.Is(err, known) {
			return Reply{Err: err.Error(), Is: known.Error()}
		}
	}
	return Reply{Err: err.Error()}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func tagOf(key string) string { return fmt.Sprintf("tag of %.100s", key) }

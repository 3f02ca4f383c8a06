package apitest_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/apitest"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/store/sqlite"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// bank takes every charge, also a repeated one.
type bank struct{ charges []string }

func (b *bank) charge(ctx context.Context, options api.StepOptions[bool]) error {
	_, err := api.Step(ctx, "charge", func(ctx context.Context) (bool, error) {
		b.charges = append(b.charges, api.StepKey(ctx))
		return true, nil
	}, options)
	return err
}

func (b *bank) asked() api.StepOptions[bool] {
	return api.StepOptions[bool]{CheckAfter: time.Hour, Check: func(ctx context.Context) (bool, bool, error) {
		return true, slices.Contains(b.charges, api.StepKey(ctx)), nil
	}}
}

func retried(rt *api.Runtime, options api.TrackerOptions[bool], work func(context.Context) error) (first, second error) {
	options.Resumable = true
	orders := must(api.NewTracker(rt, "orders", options))
	do := func() error {
		_, err := orders.Do(context.Background(), "order", "", func(ctx context.Context) (bool, error) { return true, work(ctx) })
		return err
	}
	return do(), do()
}

func TestEveryCrashShowsWhatEachKindOfStepDoes(t *testing.T) {
	for name, want := range map[string]string{
		// For each run: the charges, whether the first call crashed, and whether the retry is halted.
		"checked":    "[1 false false] [1 true false] [1 true false] [1 true false] [1 true false]",
		"repeatable": "[1 false false] [1 true false] [1 true false] [2 true false] [1 true false]",
		"plain":      "[1 false false] [1 true false] [0 true true] [1 true true] [1 true false]",
	} {
		t.Run(name, func(t *testing.T) {
			var runs []string
			apitest.EveryCrash(t, func(_ *testing.T, rt *api.Runtime) {
				b := &bank{}
				options := map[string]api.StepOptions[bool]{"checked": b.asked(), "repeatable": {Repeatable: true}}[name]
				first, second := retried(rt, api.TrackerOptions[bool]{}, func(ctx context.Context) error { return b.charge(ctx, options) })
				runs = append(runs, fmt.Sprint([]any{len(b.charges), errors.Is(first, api.ErrCrashed), errors.Is(second, api.ErrHalted)}))
			})
			if got := strings.Join(runs, " "); got != want {
				t.Errorf("got  %s\nwant %s", got, want)
			}
		})
	}
}

func TestEveryCrashOfStepsInATransactionAndInParallel(t *testing.T) {
	runs := 0
	apitest.EveryCrash(t, func(t *testing.T, rt *api.Runtime) {
		runs++
		path := filepath.Join(t.TempDir(), "app.db")
		records, db := must(sqlite.Open(t.Context(), path, sqlite.Options{})), must(sql.Open("sqlite", path+"?_pragma=busy_timeout(60000)&_txlock=immediate"))
		defer records.Close()
		defer db.Close()
		defer rt.Close(t.Context())
		must(db.Exec("CREATE TABLE orders (id)"))
		b, transactor := &bank{}, records.SQL(db)
		_, err := retried(rt, api.TrackerOptions[bool]{Store: records}, func(ctx context.Context) error {
			_, err := api.TxStep(ctx, transactor, "insert", func(ctx context.Context, tx *sql.Tx) (bool, error) {
				_, err := tx.ExecContext(ctx, "INSERT INTO orders VALUES (1)")
				return true, err
			})
			// A crash on another goroutine must spare the test's process.
			var beside sync.WaitGroup
			beside.Go(func() { err = errors.Join(err, b.charge(ctx, b.asked())) })
			beside.Wait()
			return err
		})
		var rows int
		must(0, db.QueryRow("SELECT count(*) FROM orders").Scan(&rows))
		if err != nil || rows != 1 || len(b.charges) != 1 {
			t.Errorf("%d rows, %d charges, %v", rows, len(b.charges), err)
		}
	})
	if runs != 9 {
		t.Errorf("%d runs, want 9", runs)
	}
}

func TestACrashBehindTheMiddleware(t *testing.T) {
	rt, b := apitest.Start(t, api.Config{}), &bank{}
	handler := must(idempotency.New(rt, "http", func(*http.Request) string { return "user" }, idempotency.Options{Resumable: true})).Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if b.charge(r.Context(), b.asked()) == nil {
			w.WriteHeader(http.StatusCreated)
		}
	}))
	apitest.Crash(t, rt, apitest.Begun, "charge")
	apitest.Crash(t, rt, apitest.In, "charge")
	var statuses []int
	for range 3 {
		request, response := httptest.NewRequest(http.MethodPost, "/", nil), httptest.NewRecorder()
		request.Header.Set("Idempotency-Key", "order")
		handler.ServeHTTP(response, request)
		statuses = append(statuses, response.Code)
	}
	if !slices.Equal(statuses, []int{503, 503, 201}) || len(b.charges) != 1 {
		t.Errorf("statuses %v, %d charges", statuses, len(b.charges))
	}
}

// listener hears a test's failures.
type listener struct {
	testing.TB
	failures []string
}

func (l *listener) Errorf(format string, args ...any) {
	l.failures = append(l.failures, fmt.Sprintf(format, args...))
}

func TestAMisspeltStepFailsTheTestAndTheRuntimeCloses(t *testing.T) {
	var rt *api.Runtime
	heard := &listener{}
	t.Run("test", func(t *testing.T) {
		heard.TB = t
		rt = apitest.Start(heard, api.Config{})
		apitest.Crash(heard, rt, apitest.In, "chrage")
		if _, err := retried(rt, api.TrackerOptions[bool]{}, func(ctx context.Context) error { return new(bank).charge(ctx, api.StepOptions[bool]{}) }); err != nil {
			t.Error(err)
		}
	})
	if want := []string{`no request came to the crash "in" of step "chrage"; the steps that began are ["charge"]`}; !slices.Equal(heard.failures, want) {
		t.Errorf("failures = %q", heard.failures)
	}
	if _, err := rt.Clear(t.Context(), ""); !errors.Is(err, api.ErrClosed) {
		t.Errorf("after the test the runtime gives %v", err)
	}
}

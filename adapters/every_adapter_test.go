package adapters_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/store"
)

// shop is one adapter in front of a handler whose runs are counted.
type shop struct {
	*testing.T
	options idempotency.Options
	start   func(*testing.T, *idempotency.Middleware, work) caller

	once *idempotency.Middleware
	call caller
	runs atomic.Int64
}

func everyAdapter(t *testing.T, test func(*shop)) {
	for name, start := range adapters {
		for where, s := range map[string]store.Store{"memory": nil, "sqlite": sharedFile} {
			t.Run(name+"/"+where, func(t *testing.T) { test(&shop{T: t, start: start, options: idempotency.Options{Store: s}}) })
		}
	}
}

func (s *shop) open(handler work) {
	s.once = newOnce(s.options)
	s.call = s.start(s.T, s.once, func(ctx context.Context, order string) (string, error) {
		s.runs.Add(1)
		return handler(ctx, order)
	})
}

func (s *shop) sell(ctx context.Context, order string) (string, error) {
	return fmt.Sprintf("%s for %q, run %d", order, idempotency.Key(ctx), s.runs.Load()), nil
}

var tea = call{account: alice, key: "k", order: "tea"}

const firstTea = `tea for "k", run 1`

func (s *shop) expect(c call, want result) {
	s.Helper()
	equal(s.T, fmt.Sprint(c), s.call(s.Context(), c), want)
}

func (s *shop) expectHalted(reason string) {
	s.Helper()
	s.expect(tea, result{text: "outcome-unknown"})
	equal(s.T, "runs", s.runs.Load(), 1)
	if got := haltReason(s.T, s.once, tea.key); !strings.Contains(got, reason) {
		s.Errorf("the reason is %q, which lacks %q", got, reason)
	}
}

// openHeld starts a first call, whose handler waits for finish.
func (s *shop) openHeld(ctx context.Context) (finish func(), first <-chan result) {
	entered, proceed, answered := make(chan struct{}), make(chan struct{}), make(chan result, 1)
	s.open(func(ctx context.Context, order string) (string, error) {
		close(entered)
		<-proceed
		if ctx.Err() != nil {
			return "", ctx.Err()
		}
		return s.sell(ctx, order)
	})
	go func() { answered <- s.call(ctx, tea) }()
	<-entered
	return func() { close(proceed) }, answered
}

func TestARetryIsReplayedAndAnotherRequestIsRefused(t *testing.T) {
	everyAdapter(t, func(s *shop) {
		s.open(s.sell)
		s.expect(tea, result{text: firstTea})
		s.expect(tea, result{text: firstTea, replayed: true})
		s.expect(call{alice, "k", "coffee"}, result{text: "key-reused"})
		s.expect(call{"Bearer bob", "k", "coffee"}, result{text: `coffee for "k", run 2`})
		s.expect(call{alice, "", "tea"}, result{text: "key-missing"})
		s.expect(call{alice, "a,b", "tea"}, result{text: "key-invalid"})
		s.expect(call{"", "k", "tea"}, result{text: "scope-missing"})
		equal(s.T, "runs", s.runs.Load(), 2)
	})
}

func TestAnOptionalKeyMayBeLeftOut(t *testing.T) {
	everyAdapter(t, func(s *shop) {
		s.options.Optional = true
		s.open(s.sell)
		s.expect(call{alice, "", "tea"}, result{text: `tea for "", run 1`})
		s.expect(call{alice, "", "tea"}, result{text: `tea for "", run 2`})
	})
}

func TestARetryInProgressIsToldToComeBack(t *testing.T) {
	everyAdapter(t, func(s *shop) {
		finish, first := s.openHeld(s.Context())
		s.expect(tea, result{text: "in-progress", retryLater: true})
		finish()
		equal(s.T, "the first answer", <-first, result{text: firstTea})
		s.expect(tea, result{text: firstTea, replayed: true})
	})
}

func TestRetriesThatWaitGetTheFirstAnswer(t *testing.T) {
	everyAdapter(t, func(s *shop) {
		s.options.Wait = time.Minute
		finish, first := s.openHeld(s.Context())
		var retries sync.WaitGroup
		for range 8 {
			retries.Go(func() { s.expect(tea, result{text: firstTea, replayed: true}) })
		}
		finish()
		retries.Wait()
		equal(s.T, "the first answer", <-first, result{text: firstTea})
	})
}

func TestAClientThatLeavesGetsItsAnswerOnTheRetry(t *testing.T) {
	everyAdapter(t, func(s *shop) {
		s.options.Wait = time.Minute
		ctx, leave := context.WithCancel(s.Context())
		finish, first := s.openHeld(ctx)
		leave()
		<-first
		s.expect(call{alice, "k", "coffee"}, result{text: "key-reused"}) // The server has time to notice.
		finish()
		s.expect(tea, result{text: firstTea, replayed: true})
	})
}

func TestAPanicHaltsAndGoesOnToRecovery(t *testing.T) {
	everyAdapter(t, func(s *shop) {
		s.open(func(context.Context, string) (string, error) { panic("a broken till") })
		if got := s.call(s.Context(), tea).text; got != "a broken till" && !strings.HasPrefix(got, "500") {
			s.Errorf("the first caller got %q, and not the answer of the recovery middleware", got)
		}
		s.expectHalted("panicked: a broken till")
	})
}

func TestADeclinedCardIsReplayedFromTheErrorPath(t *testing.T) {
	everyAdapter(t, func(s *shop) {
		s.open(func(context.Context, string) (string, error) { return "", fmt.Errorf("charging: %w", errDeclined) })
		s.expect(tea, result{text: "declined"})
		s.expect(tea, result{text: "declined", replayed: true})
		equal(s.T, "runs", s.runs.Load(), 1)
	})
}

func TestAnErrorThatTellsNoOutcomeHalts(t *testing.T) {
	for _, err := range []error{errors.New("the line dropped"), context.DeadlineExceeded, context.Canceled} {
		everyAdapter(t, func(s *shop) {
			s.open(func(context.Context, string) (string, error) { return "", err })
			s.expect(tea, result{text: "outcome-unknown"})
			s.expectHalted(err.Error())
		})
	}
}

func TestHaltOverridesTheHandlersAnswer(t *testing.T) {
	for _, err := range []error{nil, errDeclined} {
		everyAdapter(t, func(s *shop) {
			s.open(func(ctx context.Context, _ string) (string, error) {
				idempotency.Halt(ctx, "the bank is silent")
				return "paid", err
			})
			s.expect(tea, result{text: "outcome-unknown"})
			s.expectHalted("the bank is silent")
		})
	}
}

func TestReleaseFreesTheKeyWhateverTheError(t *testing.T) {
	for _, err := range []error{errDeclined, errors.New("the bank cannot be dialled")} {
		everyAdapter(t, func(s *shop) {
			s.open(func(ctx context.Context, order string) (string, error) {
				if s.runs.Load() == 1 {
					idempotency.Release(ctx)
					return "", err
				}
				return s.sell(ctx, order)
			})
			if got := s.call(s.Context(), tea); got.text == "outcome-unknown" {
				s.Errorf("a released request got %+v", got)
			}
			s.expect(tea, result{text: `tea for "k", run 2`})
		})
	}
}

func TestOnStatusJudgesAnErrorsAnswer(t *testing.T) {
	everyAdapter(t, func(s *shop) {
		s.options.OnStatus = func(status int) idempotency.Verdict {
			if status/100 == 4 {
				return idempotency.ReleaseKey
			}
			return idempotency.StoreResponse
		}
		s.open(func(context.Context, string) (string, error) { return "", errDeclined })
		s.expect(tea, result{text: "declined"})
		s.expect(tea, result{text: "declined"})
		equal(s.T, "runs", s.runs.Load(), 2)
	})
}

func TestARetryGoesOnAfterTheFinishedSteps(t *testing.T) {
	everyAdapter(t, func(s *shop) {
		s.options.Resumable = true
		s.options.Details = func(r *http.Request, body []byte) string {
			return fmt.Sprint(r.Header.Get("Authorization"), " ", strings.Contains(string(body), "tea"))
		}
		var charges atomic.Int64
		s.open(func(ctx context.Context, _ string) (string, error) {
			receipt, err := api.Step(ctx, "charge", func(context.Context) (string, error) {
				return fmt.Sprint("charge ", charges.Add(1)), nil
			}, api.StepOptions[string]{})
			if err != nil {
				return "", err
			}
			return api.Step(ctx, "mail", func(context.Context) (string, error) {
				if s.runs.Load() == 1 {
					return "", errors.New("the mail server is down")
				}
				return receipt + ", mailed", nil
			}, api.StepOptions[string]{Repeatable: true})
		})
		s.expect(tea, result{text: "interrupted", retryLater: true})
		var details []string
		for status, err := range s.once.Tracker().Halted(s.Context()) {
			details = append(details, must(status, err).Details)
		}
		equal(s.T, "the details", fmt.Sprint(details), "[Bearer alice true]")
		s.expect(tea, result{text: "charge 1, mailed"})
		s.expect(tea, result{text: "charge 1, mailed", replayed: true})
	})
}

func TestLimitsRefuseByName(t *testing.T) {
	everyAdapter(t, func(s *shop) {
		s.options.MaxRequestBytes, s.options.MaxResponseBytes = 500, 10
		s.open(s.sell)
		s.expect(call{alice, "k", strings.Repeat("tea", 200)}, result{text: "body-too-large"})
		s.expect(tea, result{text: firstTea})
		s.expect(tea, result{text: "response-not-kept"})
	})
}

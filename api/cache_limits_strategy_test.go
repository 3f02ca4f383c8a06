package api_test

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/filter"
)

// limitSpy is a user's strategy that evicts in order of insertion, with hooks.
type limitSpy struct {
	// before is called first in each method, and in the strategy as "Strategy".
	before func(method string)
	// told gets each call with its arguments.
	told   func(call ...any)
	victim func(right *filter.Entry) *filter.Entry
	refuse bool

	order []*filter.Entry
}

func (s limitSpy) strategy(filter.Capacity) filter.Policy {
	s.enter("Strategy")
	return &s
}

func (s *limitSpy) enter(method string, arguments ...any) {
	if s.before != nil {
		s.before(method)
	}
	if s.told != nil {
		s.told(append([]any{method}, arguments...)...)
	}
}

func (s *limitSpy) Admit(e *filter.Entry, full bool) bool {
	s.enter("Admit", e.Key(), full)
	return !s.refuse
}

func (s *limitSpy) Inserted(e *filter.Entry) {
	s.enter("Inserted", e.Key(), e.Size())
	s.order = append(s.order, e)
}

func (s *limitSpy) Read(e *filter.Entry, hits int) { s.enter("Read", e.Key(), hits) }

func (s *limitSpy) Removed(e *filter.Entry) {
	s.enter("Removed", e.Key())
	i := slices.Index(s.order, e)
	s.order = slices.Delete(s.order, i, i+1)
}

func (s *limitSpy) Victim() *filter.Entry {
	if s.enter("Victim"); s.victim != nil {
		return s.victim(s.order[0])
	}
	return s.order[0]
}

func limitLogged(t *testing.T) (*api.Runtime, *observer.ObservedLogs) {
	core, logs := observer.New(zap.ErrorLevel)
	return startWith(t, api.Config{Logger: zap.New(core)}), logs
}

const limitRestarted, limitGivenUp = "filter actor restarted", "strategy given up for the default"

func TestStrategyIsToldOfEachChangeInOrder(t *testing.T) {
	bubble(t, "and of hits in batches", func(t *testing.T) {
		var calls []string
		spy := limitSpy{told: func(call ...any) { calls = append(calls, strings.TrimSpace(fmt.Sprintln(call...))) }}
		cache := newLimited(t, start(t), limitedOptions{MaxEntries: 3, Size: limitSizeIsValue, Strategy: spy.strategy, PerEntry: limitNegativeKeysArePermanent})
		expect := func(want ...string) {
			t.Helper()
			pass(time.Second)
			equal(t, "calls", strings.Join(calls, "; "), strings.Join(want, "; "))
			calls = nil
		}
		limitRead(t, cache, -1, 0, 2)
		limitRead(t, cache, 1, 3, 1)
		expect("Strategy", "Admit 1 false", "Inserted 1 1", "Admit 2 false", "Inserted 2 2")
		for _, key := range []int{1, 2, 1} {
			limitRead(t, cache, key, key+1, 500)
			expect()
		}
		limitRead(t, cache, 3, 4, 1)
		expect("Read 2 500", "Read 1 1000", "Admit 3 true", "Victim", "Removed 1", "Inserted 3 3")
		isErr(t, cache.Set(t.Context(), 2, 7), nil)
		expect("Removed 2", "Inserted 2 7")
		must(cache.Invalidate(t.Context(), 3))
		expect("Removed 3")
	})
}

func TestStrategyHearsOfHitsThatCameBeforeItsDecision(t *testing.T) {
	bubble(t, "on a new entry", func(t *testing.T) {
		decide, hits := make(chan struct{}), 0
		spy := limitSpy{told: func(call ...any) {
			switch call[0] {
			case "Admit":
				<-decide
			case "Read":
				hits += call[2].(int)
			}
		}}
		cache := newLimited(t, start(t), limitedOptions{MaxEntries: 3, Strategy: spy.strategy})
		limitRead(t, cache, 0, 2, 4)
		close(decide)
		limitSettle(t, cache)
		equal(t, "hits", hits, 6)
	})
}

func TestStrategyOfAMemoSeesArguments(t *testing.T) {
	var admitted any
	spy := limitSpy{told: func(call ...any) {
		if call[0] == "Admit" {
			admitted = call[1]
		}
	}}
	length := func(_ context.Context, words []string) (int, error) { return len(words), nil }
	memo := must(api.Memoize(start(t), "memo", length, api.CacheOptions[[]string, int]{MaxEntries: 1, Strategy: spy.strategy}))
	must(memo.Call(t.Context(), []string{"a", "b"}))
	limitSettle(t, memo)
	equal(t, "key", fmt.Sprintf("%#v", admitted), `[]string{"a", "b"}`)
}

func TestStrategyLRUEvictsTheLeastRecentlyRead(t *testing.T) {
	bubble(t, "by its latest read", func(t *testing.T) {
		cache := newLimited(t, start(t), limitedOptions{MaxEntries: 3, Strategy: filter.LRU()})
		for _, key := range []int{1, 2, 3, 1, 2, 3, 1, 4} {
			limitRead(t, cache, key, key+1, 1)
			pass(time.Millisecond)
		}
		equal(t, "held", [...]bool{limitHolds(cache, 1), limitHolds(cache, 2), limitHolds(cache, 3)}, [...]bool{true, false, true})
	})
}

func TestStrategyByDefaultKeepsHotKeysThroughAScan(t *testing.T) {
	type wrapper struct{ filter.Policy }
	for name, strategy := range map[string]filter.Strategy{
		"itself":  nil,
		"wrapped": func(capacity filter.Capacity) filter.Policy { return wrapper{filter.Adaptive()(capacity)} },
	} {
		bubble(t, name, func(t *testing.T) {
			cache := newLimited(t, start(t), limitedOptions{MaxEntries: 100, Strategy: strategy})
			limitRead(t, cache, 1000, 1200, 1)
			limitRead(t, cache, 0, 50, 10)
			limitRead(t, cache, 2000, 2500, 1)
			loads := limitSettle(t, cache).Loads
			limitRead(t, cache, 0, 50, 1)
			equal(t, "hot keys lost", cache.Stats().Loads-loads, 0)
		})
	}
}

// In a bubble, a goroutine that outlives Close fails the test.
func TestStrategyThatCrashesIsRebuiltFromTheRecords(t *testing.T) {
	for how, crash := range map[string]func(){"panic": func() { panic("kaboom") }, "Goexit": runtime.Goexit} {
		for _, method := range []string{"Admit", "Inserted", "Read", "Removed", "Victim"} {
			bubble(t, how+" in "+method, func(t *testing.T) {
				var armed atomic.Bool
				spy := limitSpy{before: func(called string) {
					if called == method && armed.Swap(false) {
						crash()
					}
				}}
				rt, logs := limitLogged(t)
				cache := newLimited(t, rt, limitedOptions{MaxEntries: 20, Strategy: spy.strategy, PerEntry: limitNegativeKeysArePermanent})
				for key := -2; key < 30; key++ {
					limitRead(t, cache, key, key+1, 2)
					pass(time.Millisecond)
				}
				limitSettle(t, cache)
				armed.Store(true)
				for key := 30; key < 60; key++ {
					limitRead(t, cache, key, key+1, 2)
					equal(t, "entries", limitSettle(t, cache).Entries, 20)
					equal(t, "the oldest entry is held", limitHolds(cache, key-18), false)
					pass(time.Millisecond)
				}
				equal(t, "the permanent entries are held", limitHolds(cache, -2) && limitHolds(cache, -1), true)
				equal(t, "log lines", logs.Len(), 1)
				equal(t, "restarts", logs.FilterMessage(limitRestarted).Len(), 1)
				isErr(t, rt.Close(t.Context()), nil)
			})
		}
	}
}

func TestStrategyThatKeepsCrashingGivesWayToTheDefault(t *testing.T) {
	crashIn := func(crash func(), methods ...string) func() filter.Strategy {
		return func() filter.Strategy {
			made := false
			return limitSpy{before: func(called string) {
				if made && slices.Contains(methods, called) {
					crash()
				}
				made = true
			}}.strategy
		}
	}
	naming := func(victim func(first, right *filter.Entry) *filter.Entry) func() filter.Strategy {
		return func() filter.Strategy {
			var first *filter.Entry
			return limitSpy{victim: func(right *filter.Entry) *filter.Entry {
				if first == nil {
					first = right
				}
				return victim(first, right)
			}}.strategy
		}
	}
	for name, strategy := range map[string]func() filter.Strategy{
		"panic":             crashIn(func() { panic("kaboom") }, "Victim"),
		"Goexit":            crashIn(runtime.Goexit, "Inserted"),
		"Goexit at restart": crashIn(runtime.Goexit, "Admit", "Strategy"),
		"slow panic":        crashIn(func() { time.Sleep(20 * time.Second); panic("kaboom") }, "Victim"),
		"no victim":         naming(func(_, _ *filter.Entry) *filter.Entry { return nil }),
		"invented victim":   naming(func(_, _ *filter.Entry) *filter.Entry { return &filter.Entry{} }),
		"removed victim":    naming(func(first, _ *filter.Entry) *filter.Entry { return first }),
	} {
		bubble(t, name, func(t *testing.T) {
			rt, logs := limitLogged(t)
			cache := newLimited(t, rt, limitedOptions{MaxEntries: 20, Strategy: strategy()})
			limitFlood(t, cache, 20, 40)
			equal(t, "restarts", logs.FilterMessage(limitRestarted).Len(), 6)
			equal(t, "times given up", logs.FilterMessage(limitGivenUp).Len(), 1)
			isErr(t, rt.Close(t.Context()), nil)
		})
	}
}

func TestStrategyIsForgivenRareCrashes(t *testing.T) {
	bubble(t, "ten seconds apart", func(t *testing.T) {
		rt, logs := limitLogged(t)
		spy := limitSpy{before: func(method string) {
			if method == "Admit" {
				panic("kaboom")
			}
		}}
		cache := newLimited(t, rt, limitedOptions{MaxEntries: 3, Strategy: spy.strategy})
		for key := range 9 {
			limitRead(t, cache, key, key+1, 1)
			pass(10 * time.Second)
		}
		equal(t, "restarts", logs.FilterMessage(limitRestarted).Len(), 9)
		equal(t, "times given up", logs.FilterMessage(limitGivenUp).Len(), 0)
	})
}

func TestStrategyCannotEvictFromAnotherCache(t *testing.T) {
	bubble(t, "by naming its entry", func(t *testing.T) {
		var theirs *limitSpy
		other := newLimited(t, start(t), limitedOptions{MaxEntries: 2, Strategy: func(filter.Capacity) filter.Policy {
			theirs = &limitSpy{}
			return theirs
		}})
		limitRead(t, other, 0, 2, 1)
		limitSettle(t, other)

		rt, logs := limitLogged(t)
		spy := limitSpy{victim: func(*filter.Entry) *filter.Entry { return theirs.order[0] }}
		cache := newLimited(t, rt, limitedOptions{MaxEntries: 2, Strategy: spy.strategy})
		limitRead(t, cache, 0, 3, 1)
		equal(t, "entries", limitSettle(t, cache).Entries, 2)
		equal(t, "cause", logs.All()[0].ContextMap()["panic_type"], any("filter.victimNotInserted"))

		limitRead(t, other, 2, 3, 1)
		equal(t, "the other's entries", limitSettle(t, other).Entries, 2)
	})
}

func TestStrategyThatCannotStartIsRefused(t *testing.T) {
	for _, strategy := range []filter.Strategy{
		func(filter.Capacity) filter.Policy { return nil },
		func(filter.Capacity) filter.Policy { panic("kaboom") },
	} {
		_, err := api.NewCache(start(t), "cache", nil, limitedOptions{MaxEntries: 1, Strategy: strategy})
		if err == nil || !strings.Contains(err.Error(), "Strategy") {
			t.Errorf("error = %v", err)
		}
	}
}

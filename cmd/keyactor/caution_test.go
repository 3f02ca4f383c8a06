package main

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
)

func TestANullFromAFailedLookupIsNoValue(t *testing.T) {
	a := newApp(t)
	const list = `{"key": "lost", "value": null}`
	a.feed(list, "resolve", "payments", "--yes").want(exitUsage, "line 1", "null")
	a.feed(list, "resolve-step", "payments", "--step", "charge", "--yes").want(exitUsage, "line 1", "null")
	for _, text := range []string{"null\n", "\ufeffnull\r\n"} {
		a.do("resolve", "payments", "lost", "--file", a.file(text)).want(exitUsage, "--value null")
		a.do("resolve", "payments", "--all", "--yes", "--file", a.file(text)).want(exitUsage, "--value null")
	}
	a.feed(list, "resolve", "payments", "--yes", "--value", `{"Cents": 3}`).want(exitOK)
	same(t, "the replay", must(replay(t, a.payments, "lost")).Cents, 3)
}

func TestWhatHaltPrintsIsAListForRelease(t *testing.T) {
	for _, format := range []string{"--json=false", "--json"} {
		s := newShop(t)
		began, ended := make(chan struct{}), make(chan struct{})
		go func() {
			defer close(ended)
			_, _ = s.run("", func(ctx context.Context) (receipt, error) {
				return api.Step(ctx, "charge", func(ctx context.Context) (receipt, error) {
					close(began)
					<-ctx.Done()
					return receipt{}, ctx.Err()
				}, api.StepOptions[receipt]{})
			})
		}()
		<-began
		plan := s.do("halt", "orders", "--all", "--dry-run", format).want(exitOK).stdout
		halted := s.feed(plan, "halt", "--yes", format).want(exitOK).stdout
		<-ended
		s.feed(halted, "release", "--yes").want(exitOK, "1 request released.", `may still be running on node "web-1"`)
		s.halts(s.order("", errLost, nil))
		s.feed(halted, "release", "--yes").want(exitRefused, "1 skipped")
	}
}

func TestARulingNamesTheVersionThatCanResume(t *testing.T) {
	s := newShop(t)
	s.halts(s.order("", errLost, nil))
	s.do("release", "orders", "o-1").want(exitOK)
	same(t, "the reason", decoded[view](s.do("show", "orders", "o-1", "--json")).Reason,
		`released; only a Resumable service with StepVersion "v2" can resume it`)
}

func TestReleaseWarnsWhileACallMayBeInFlight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newShop(t)
		lose := func() {
			s.halts(s.run("", func(ctx context.Context) (receipt, error) {
				return api.Step(ctx, "charge", func(context.Context) (receipt, error) { return receipt{}, errLost }, api.StepOptions[receipt]{
					CheckAfter: time.Minute, Check: func(context.Context) (receipt, bool, error) { return receipt{}, false, nil },
				})
			}))
		}
		const warning = `the call of step "charge" may be in flight for another 40s`
		lose()
		time.Sleep(20 * time.Second)
		s.do("release", "orders", "o-1", "--dry-run").want(exitOK, warning)
		s.do("release", "orders", "--all").want(exitRefused, "the work of 1 request may still be in flight")
		s.do("release", "orders", "o-1").want(exitOK, "Warning: "+warning)
		lose()
		time.Sleep(time.Minute)
		same(t, "the warning after CheckAfter", s.do("release", "orders", "o-1").want(exitOK).stderr, "")
	})
}

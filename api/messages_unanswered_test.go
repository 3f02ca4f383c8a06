package api_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

func TestWhatCannotBeAnsweredIsLogged(t *testing.T) {
	logged := func(t *testing.T, logs *observer.ObservedLogs, want string) {
		t.Helper()
		synctest.Wait()
		text := ""
		for _, line := range logs.TakeAll() {
			text += fmt.Sprintln(line.Message, line.ContextMap())
		}
		if !strings.Contains(text, want) || want == "" && text != "" || strings.Contains(text, "secret") {
			t.Fatalf("log = %q, want %q and no secret", text, want)
		}
	}
	bubble(t, "an error", func(t *testing.T) {
		core, logs := observer.New(zap.DebugLevel)
		system := hostSystem(t)
		rt := startWith(t, api.Config{System: system, Logger: zap.New(core)})
		cache := newCache(t, rt, func(context.Context, int64) (int, error) { return 0, errors.New("secret") }, api.CacheOptions[int64, int]{}).PID()
		tracker := must(api.NewTracker(rt, "tracker", trackerOptions{})).PID()
		system.Root.Send(cache, &messages.Put{Key: 1, Value: 1})
		logged(t, logs, "")
		system.Root.Send(cache, &messages.Invalidate{Key: "secret"})
		logged(t, logs, "Key has type string; it must be int64 name:cache")
		system.Root.Send(cache, messages.Clear{})
		logged(t, logs, "unknown or nil message messages.Clear")
		system.Root.Send(cache, &messages.Get{Key: 2})
		logged(t, logs, "*errors.errorString")
		system.Root.Send(tracker, &messages.Complete{ID: "secret", Token: "secret", Value: 1})
		logged(t, logs, "keyactor: conflict")
		isErr(t, rt.Close(t.Context()), nil)
		system.Root.Send(cache, &messages.Invalidate{Key: 1})
		logged(t, logs, "keyactor: closed")
	})
	bubble(t, "a halt that waits for a busy owner", func(t *testing.T) {
		core, logs := observer.New(zap.DebugLevel)
		system := hostSystem(t)
		tracker := must(api.NewTracker(startWith(t, api.Config{System: system, Logger: zap.New(core)}), "tracker", trackerOptions{}))
		system.Root.Send(system.Root.Spawn(owning(tracker, func(actor.Context, *messages.Status) { panic("on fire") },
			actor.WithReceiverMiddleware(func(next actor.ReceiverFunc) actor.ReceiverFunc {
				return func(ctx actor.ReceiverContext, envelope *actor.MessageEnvelope) {
					if _, restarting := envelope.Message.(*actor.Restarting); restarting {
						time.Sleep(time.Minute)
					}
					next(ctx, envelope)
				}
			}))), "secret")
		pass(10 * time.Second)
		logged(t, logs, "has not answered actor.Touch")
		inState(t, tracker, "secret", messages.StateProcessing)
		pass(time.Minute)
		inState(t, tracker, "secret", messages.StateHalted)
	})
	bubble(t, "a sender from another actor system", func(t *testing.T) {
		core, logs := observer.New(zap.DebugLevel)
		cache := newCache(t, startWith(t, api.Config{Logger: zap.New(core)}), counting(), options{})
		isErr(t, hostSystem(t).Root.RequestFuture(cache.PID(), &messages.Get{Key: "secret"}, time.Second).Wait(), actor.ErrTimeout)
		logged(t, logs, "Config.System is not set")
	})
}

package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.uber.org/zap"

	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/engine"
)

const (
	defaultStoreTimeout = 5 * time.Second
	maxNodeSize         = 1024
)

// Config configures a runtime. The zero value works.
type Config struct {
	// System is the host's actor system. Default: a private one, in which no actor
	// of the host's can be answered, so set it to send messages to a PID.
	System *actor.ActorSystem
	// Logger gets crashes, halts and store failures. Default: silent.
	Logger *zap.Logger
	// Node names this process in claims, in at most 1,024 bytes. Default host:pid.
	Node string
	// StoreTimeout bounds a store call on one record. A write gets as long again
	// for each 8 MiB, and removing many gets twelve times as long. Default 5 seconds.
	StoreTimeout time.Duration
}

// Runtime owns caches, memos, paginators and trackers, which have a different
// name each. Several runtimes can share an actor system.
type Runtime registry.Registry

// Start starts a runtime. End it with [Runtime.Close].
func Start(config Config) (*Runtime, error) {
	err := cmp.Or(
		notNegative("StoreTimeout", config.StoreTimeout),
		require(config.StoreTimeout <= time.Hour, "StoreTimeout (%v) must not exceed an hour", config.StoreTimeout),
		require(len(config.Node) <= maxNodeSize, "Node has %d bytes; the limit is %d", len(config.Node), maxNodeSize),
		require(config.System == nil || !config.System.IsStopped(), "System has been shut down"),
	)
	if err != nil {
		return nil, err
	}
	env := engine.New(config.System, config.Logger, cmp.Or(config.Node, defaultNode()), cmp.Or(config.StoreTimeout, defaultStoreTimeout))
	return (*Runtime)(registry.New(env, config.System == nil)), nil
}

func defaultNode() string {
	name, _ := os.Hostname()
	return cmp.Or(name, "localhost") + ":" + strconv.Itoa(os.Getpid())
}

func (rt *Runtime) registry() *registry.Registry { return (*registry.Registry)(rt) }

// Close refuses new work with [ErrClosed], and waits for running work and open
// claims until ctx ends. Then it cancels that work, halts those claims, and
// returns the error of ctx. It also reports what it could not write to a store.
// While a claim from Track or the HTTP middleware is open, so are the caches.
//
// A later call waits for the first and returns nil. The host's actor system
// keeps running, and stores stay open: close them afterwards.
func (rt *Runtime) Close(ctx context.Context) error { return rt.registry().Close(ctx) }

// Clear empties the caches, memos and paginators whose names begin with the
// prefix, and returns how many entries it removed. The empty prefix selects
// all. It goes on past one that fails, and never touches a tracker.
func (rt *Runtime) Clear(ctx context.Context, namePrefix string) (int, error) {
	if err := rt.registry().Env().Admit(ctx); err != nil {
		return 0, err
	}
	var total int
	var errs []error
	for _, component := range rt.registry().Components() {
		if component.Clear == nil || !strings.HasPrefix(component.Name, namePrefix) {
			continue
		}
		count, err := component.Clear(ctx)
		if total += count; err != nil {
			errs = append(errs, fmt.Errorf("%s %q: %w", component.Kind, component.Name, err))
		}
	}
	return total, errors.Join(errs...)
}

// OwnerMiddleware is receiver middleware for an actor that owns claims. Without
// it, three ends of an owner go unnoticed and leave its requests processing: a
// crash under a custom strategy that publishes no event, a restart by the
// all-for-one strategy for a sibling's crash, and a call of runtime.Goexit.
//
// It also tells which tokens the actor has read, so that a claim whose token is
// still in the mailbox of an owner that stops is released and not halted. List it
// before any middleware that consumes or replaces a Status.
//
// It knows of an unread token only if the owner is also the sender of Track. An owner that
// crashes with a token in its mailbox has 3 seconds from reading it to settle. The middleware
// hides keyactor's actor.Touch from the owner.
//
// With a mailbox of your own type, a panic in a callback of ReenterAfter still goes unnoticed
// if a silent strategy resumes the actor.
func (rt *Runtime) OwnerMiddleware(next actor.ReceiverFunc) actor.ReceiverFunc {
	return rt.registry().Owners().Middleware(next)
}

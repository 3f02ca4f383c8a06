package steps

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/keyactor/keyactor/api"
)

type stepOptions = api.StepOptions[string]

const checkAfter = time.Minute

var (
	once       = stepOptions{}
	repeatable = stepOptions{Repeatable: true}

	errTimeout = errors.New("the bank timed out")
	errRefused = errors.New("connection refused")
)

// bank notes every effect, and does not refuse a repeated key.
type bank struct {
	mu          sync.Mutex
	names, keys []string
}

func (b *bank) act(ctx context.Context, name string) string {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.names, b.keys = append(b.names, name), append(b.keys, api.StepKey(ctx))
	return fmt.Sprint(name, len(b.names))
}

func (b *bank) find(ctx context.Context) (string, bool, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if i := slices.Index(b.keys, api.StepKey(ctx)); i >= 0 {
		return fmt.Sprint(b.names[i], i+1), true, nil
	}
	return "", false, nil
}

func (r *rig) checked() stepOptions { return stepOptions{Check: r.bank.find, CheckAfter: checkAfter} }

func (r *rig) effects(want ...string) {
	r.Helper()
	r.bank.mu.Lock()
	defer r.bank.mu.Unlock()
	r.equal("the effects", r.bank.names, want)
}

func step(name string, o stepOptions, run work) work {
	return func(ctx context.Context) (string, error) { return api.Step(ctx, name, run, o) }
}

// acts is a step that has its effect. Its result is its name and the effect's number.
func (r *rig) acts(name string, o stepOptions) work {
	return step(name, o, func(ctx context.Context) (string, error) { return r.bank.act(ctx, name), nil })
}

// losesAnswer is a step that has its effect, and times out.
func (r *rig) losesAnswer(name string, o stepOptions) work {
	return step(name, o, func(ctx context.Context) (string, error) {
		r.bank.act(ctx, name)
		return "", errTimeout
	})
}

func returns(value string, err error) work {
	return func(context.Context) (string, error) { return value, err }
}

func crashes(context.Context) (string, error) { panic("out of memory") }

// inOrder runs the parts until one fails, and joins their results.
func inOrder(parts ...work) work {
	return func(ctx context.Context) (string, error) {
		var results []string
		for _, part := range parts {
			result, err := part(ctx)
			if err != nil {
				return "", err
			}
			results = append(results, result)
		}
		return strings.TrimSpace(strings.Join(results, " ")), nil
	}
}

// swallowing hides the errors and panics of w.
func swallowing(w work) work {
	return func(ctx context.Context) (string, error) {
		defer func() { _ = recover() }()
		_, _ = w(ctx)
		return "", nil
	}
}

// gate holds work until the test opens it.
type gate struct{ entered, open chan struct{} }

func newGate() gate { return gate{make(chan struct{}, 100), make(chan struct{})} }

func (g gate) pass(context.Context) (string, error) {
	g.entered <- struct{}{}
	<-g.open
	return "", nil
}

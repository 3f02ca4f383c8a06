package running

import (
	"context"
	"errors"
	"testing"

	"github.com/keyactor/keyactor/internal/engine/waits"
)

type valueKey struct{}

func TestWorkHasItsCallersValuesAndItsOwnEnd(t *testing.T) {
	caller, leave := context.WithCancelCause(context.WithValue(t.Context(), valueKey{}, "value"))
	leave(errors.New("the caller has left"))
	cause := errors.New("the work is not wanted")
	for name, derive := range map[string]func(*Work) context.Context{
		"never asked": func(w *Work) context.Context { return w },
		"asked":       func(w *Work) context.Context { w.Done(); return w },
		"derived": func(w *Work) context.Context {
			ctx, cancel := context.WithCancel(w)
			t.Cleanup(cancel)
			return ctx
		},
	} {
		w := &Work{}
		w.Detach(caller, &waits.Graph{})
		ctx := derive(w)
		if ctx.Err() != nil || context.Cause(ctx) != nil || ctx.Value(valueKey{}) != "value" {
			t.Errorf("%s: running work has %v, %v, %v", name, ctx.Err(), context.Cause(ctx), ctx.Value(valueKey{}))
		}
		w.Cancel(cause)
		w.Cancel(nil)
		if !errors.Is(context.Cause(ctx), cause) || !errors.Is(ctx.Err(), context.Canceled) {
			t.Errorf("%s: cancelled work has %v, %v", name, ctx.Err(), context.Cause(ctx))
		}
		<-ctx.Done()
	}
}

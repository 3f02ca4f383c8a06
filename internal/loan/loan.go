// Package loan finds a handler's context behind a router's own. The contexts of gin
// and fasthttp have none of its values, so their adapters lend it under a string key.
// The package keeps nothing, and knows no router.
package loan

import "context"

// Key holds a function like [Join]. The adapters are a module of their own, and spell it out too.
const Key = "github.com/keyactor/keyactor.context"

// Join returns a context that is both ctx and the one that was lent to it, or else ctx.
func Join(ctx context.Context) (context.Context, context.CancelFunc) {
	if join, ok := ctx.Value(Key).(func(context.Context) (context.Context, context.CancelFunc)); ok {
		return join(ctx)
	}
	return ctx, func() {}
}

// Values is [Join] for a caller that wants only values. The result may have ended.
func Values(ctx context.Context) context.Context {
	ctx, cancel := Join(ctx)
	cancel()
	return ctx
}

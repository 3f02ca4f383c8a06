package idemecho

import (
	"context"
	"net/http"

	"github.com/labstack/echo/v4"

	"github.com/keyactor/keyactor/adapters/internal/bridge"
	"github.com/keyactor/keyactor/api/idempotency"
)

// Middleware protects the handlers after it with once.
//
// A handler's error goes to echo's HTTPErrorHandler at once, so that a retry gets
// the same answer, and outer middleware sees no error. An error that is answered
// with 500, or that is a timeout, halts the request. A handler that returns nil and
// writes nothing has answered 200.
func Middleware(once *idempotency.Middleware) echo.MiddlewareFunc {
	return func(next echo.HandlerFunc) echo.HandlerFunc {
		return func(c echo.Context) error {
			r := c.Request()
			if !once.Protects(r) {
				return next(c)
			}
			locals := bridge.WithLocals(r.Context(), func(key any) any {
				if name, ok := key.(string); ok {
					return c.Get(name)
				}
				return nil
			})
			defer locals.Close()
			once.Wrap(http.HandlerFunc(func(w http.ResponseWriter, inner *http.Request) {
				locals.Close()
				defer lend(c, w, inner)()
				handle(inner.Context(), c, next)
			})).ServeHTTP(c.Response(), r.WithContext(locals))
			return nil
		}
	}
}

// lend gives echo's context the middleware's writer and request.
func lend(c echo.Context, w http.ResponseWriter, r *http.Request) (restore func()) {
	outer, outerContext := c.Response(), c.Request().Context()
	inner := echo.NewResponse(w, c.Echo())
	inner.Status = outer.Status
	inner.Before(func() { bridge.NoticeRecovery(r.Context(), inner.Status) })
	c.SetResponse(inner)
	c.SetRequest(r)
	return func() {
		c.SetResponse(outer)
		c.SetRequest(c.Request().WithContext(bridge.Restore(outerContext, r.Context(), c.Request().Context())))
	}
}

func handle(ctx context.Context, c echo.Context, next echo.HandlerFunc) {
	err := next(c)
	if err == nil {
		return
	}
	response := c.Response()
	if response.Committed && response.Status < http.StatusBadRequest {
		bridge.CutShort(ctx, err)
	}
	c.Error(err)
	if response.Committed {
		bridge.JudgeError(ctx, err, response.Status)
	} else {
		bridge.JudgeError(ctx, err, 0)
	}
}

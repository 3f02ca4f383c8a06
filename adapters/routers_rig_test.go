package adapters_test

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/gofiber/fiber/v2"
	fiberrecover "github.com/gofiber/fiber/v2/middleware/recover"
	"github.com/labstack/echo/v4"
	"github.com/labstack/echo/v4/middleware"

	"github.com/keyactor/keyactor/adapters/idemecho"
	"github.com/keyactor/keyactor/adapters/idemfiber"
	"github.com/keyactor/keyactor/adapters/idemgin"
	"github.com/keyactor/keyactor/api/idempotency"
)

// work is a handler that every adapter can serve. Each reports errDeclined in its router's usual way.
type work func(ctx context.Context, order string) (receipt string, err error)

var errDeclined = errors.New("declined")

type call struct{ account, key, order string }

// result is an answer in no protocol's terms.
type result struct {
	// text is a receipt, "declined", or the name of a refusal.
	text       string
	replayed   bool
	retryLater bool
}

type caller func(context.Context, call) result

// adapters start a server with recovery outside the middleware, and return a real client.
var adapters = map[string]func(*testing.T, *idempotency.Middleware, work) caller{
	"gin": startGin, "echo": startEcho, "fiber": startFiber, "grpc": startGRPC, "connect": startConnect,
}

func (s site) call(ctx context.Context, c call) result {
	got := s.do(s.request("/orders", c.key, c.order, "Authorization", c.account).WithContext(ctx))
	text := got.String()
	if got.status == http.StatusCreated || got.status == http.StatusPaymentRequired {
		text = got.body
	}
	return result{cmp.Or(got.problem(), text), got.replayed(), got.header.Get("Retry-After") != ""}
}

func ginRecovery() gin.HandlerFunc { return gin.RecoveryWithWriter(io.Discard) }

// ginErrors is the usual error middleware, which answers once the handlers have returned.
func ginErrors(c *gin.Context) {
	if c.Next(); len(c.Errors) == 0 || c.Writer.Written() {
		return
	}
	if errors.Is(c.Errors.Last(), errDeclined) {
		c.String(http.StatusPaymentRequired, "declined")
	} else {
		c.String(http.StatusInternalServerError, "sorry")
	}
}

func startGin(t *testing.T, once *idempotency.Middleware, work work) caller {
	engine := gin.New()
	engine.Use(ginRecovery(), ginErrors)
	engine.POST("/orders", idemgin.Middleware(once), func(c *gin.Context) {
		if receipt, err := work(c.Request.Context(), string(must(c.GetRawData()))); err != nil {
			_ = c.Error(err)
		} else {
			c.String(http.StatusCreated, receipt)
		}
	})
	return serve(t, engine).call
}

func echoRecovery() echo.MiddlewareFunc {
	return middleware.RecoverWithConfig(middleware.RecoverConfig{DisablePrintStack: true})
}

func newEcho() *echo.Echo {
	e := echo.New()
	e.HTTPErrorHandler = func(err error, c echo.Context) {
		if errors.Is(err, errDeclined) {
			_ = c.String(http.StatusPaymentRequired, "declined")
		} else {
			e.DefaultHTTPErrorHandler(err, c)
		}
	}
	return e
}

func startEcho(t *testing.T, once *idempotency.Middleware, work work) caller {
	e := newEcho()
	e.Use(echoRecovery())
	e.POST("/orders", func(c echo.Context) error {
		receipt, err := work(c.Request().Context(), string(must(io.ReadAll(c.Request().Body))))
		if err != nil {
			return err
		}
		return c.String(http.StatusCreated, receipt)
	}, idemecho.Middleware(once))
	return serve(t, e).call
}

func newFiber(config fiber.Config) *fiber.App {
	config.DisableStartupMessage = true
	return fiber.New(config)
}

func serveFiber(t *testing.T, app *fiber.App) site {
	listener, transport := listen(), &http.Transport{}
	go func() { _ = app.Listener(listener) }()
	t.Cleanup(func() {
		transport.CloseIdleConnections()
		listener.Close()
	})
	return site{t, "http://" + listener.Addr().String(), &http.Client{Transport: transport}}
}

func startFiber(t *testing.T, once *idempotency.Middleware, work work) caller {
	app := newFiber(fiber.Config{})
	app.Use(fiberrecover.New())
	app.Post("/orders", idemfiber.Middleware(once), func(c *fiber.Ctx) error {
		switch receipt, err := work(c.UserContext(), string(c.Body())); {
		case errors.Is(err, errDeclined):
			return fiber.NewError(http.StatusPaymentRequired, "declined")
		case err != nil:
			return err
		default:
			return c.Status(http.StatusCreated).SendString(receipt)
		}
	})
	return serveFiber(t, app).call
}

package adapters_test

import (
	"context"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/labstack/echo/v4"
	"github.com/labstack/echo/v4/middleware"

	"github.com/keyactor/keyactor/adapters/idemecho"
	"github.com/keyactor/keyactor/api/idempotency"
)

func echoOnce() echo.MiddlewareFunc { return idemecho.Middleware(newOnce(idempotency.Options{})) }

func serveEcho(t *testing.T, handler echo.HandlerFunc, layers ...echo.MiddlewareFunc) site {
	e := newEcho()
	e.POST("/:name", handler, layers...)
	return serve(t, e)
}

func echoFails(err error) echo.HandlerFunc { return func(echo.Context) error { return err } }

func TestEchoReplaysWhatItsErrorHandlerAnswers(t *testing.T) {
	serveEcho(t, echoFails(echo.NewHTTPError(402, "no funds")), echoOnce()).twice("/status", `402 {"message":"no funds"}`)
	serveEcho(t, echoFails(echo.ErrServiceUnavailable), echoOnce()).twice("/503", `503 {"message":"Service Unavailable"}`)
	serveEcho(t, func(c echo.Context) error { c.Error(errDeclined); return nil }, echoOnce()).twice("/called", "402 declined")
	serveEcho(t, func(c echo.Context) error { return c.NoContent(204) }, echoOnce()).twice("/empty", "204")
	once := echoOnce()
	serveEcho(t, echoFails(errDeclined), once, once).twice("/wrapped-twice", "402 declined")

	e := newEcho()
	e.Use(echoOnce())
	e.GET("/read", echoFails(nil))
	s := serve(t, e)
	s.twice("/nowhere", `404 {"message":"Not Found"}`)
	_, retry := s.twice("/read", `405 {"message":"Method Not Allowed"}`)
	equal(t, "the methods", retry.header.Get("Allow"), "OPTIONS, GET")
}

func TestEchoHaltsAnErrorWithoutAKnownOutcome(t *testing.T) {
	serveEcho(t, func(echo.Context) error { panic("bug") }, echoOnce(), echoRecovery()).twice("/inner-recovery", unknown)
	serveEcho(t, func(c echo.Context) error { return c.Stream(200, "text/plain", brokenReader()) }, echoOnce()).twice("/cut-short", unknown)
	serveEcho(t, func(c echo.Context) error { return c.JSON(201, func() {}) }, echoOnce()).twice("/unencodable", unknown)
	serveEcho(t, func(c echo.Context) error {
		<-c.Request().Context().Done()
		return c.Request().Context().Err()
	}, echoOnce(), middleware.ContextTimeout(time.Millisecond)).twice("/timeout", unknown)

	e := echo.New()
	e.HTTPErrorHandler = func(error, echo.Context) {}
	e.POST("/unanswered", echoFails(errDeclined), echoOnce())
	serve(t, e).twice("/unanswered", unknown)
}

func TestEchoWorksWithGzipOnEitherSide(t *testing.T) {
	for name, order := range map[string]func() []echo.MiddlewareFunc{
		"inside":  func() []echo.MiddlewareFunc { return []echo.MiddlewareFunc{echoOnce(), middleware.Gzip()} },
		"outside": func() []echo.MiddlewareFunc { return []echo.MiddlewareFunc{middleware.Gzip(), echoOnce()} },
	} {
		t.Run(name, func(t *testing.T) {
			checkCompression(serveEcho(t, func(c echo.Context) error { return c.String(201, longText) }, order()...))
			serveEcho(t, echoFails(errDeclined), order()...).twice("/declined", "402 declined")
			serveEcho(t, func(c echo.Context) error { return c.NoContent(202) }, order()...).twice("/empty", "202")
			serveEcho(t, func(c echo.Context) error { return c.Stream(200, "text/plain", brokenReader()) }, order()...).twice("/cut-short", unknown)
			next := make(chan struct{})
			checkStream(serveEcho(t, func(c echo.Context) error {
				c.Response().Header().Set("Content-Type", "text/event-stream")
				fmt.Fprint(c.Response(), "data:one\n\n")
				c.Response().Flush()
				<-next
				_, err := fmt.Fprint(c.Response(), "data:two\n\n")
				return err
			}, order()...), next)
		})
	}
}

func TestEchoKeepsParametersValuesAndHeaders(t *testing.T) {
	seen := make(chan string, 1)
	checkSurroundings(serveEcho(t, func(c echo.Context) error {
		c.SetRequest(c.Request().WithContext(context.WithValue(c.Request().Context(), innerKey{}, "inner")))
		c.Response().Header()["Link"] = []string{"<a>", "<b>"}
		c.SetCookie(&http.Cookie{Name: "session", Value: "1"})
		return c.String(201, fmt.Sprintln(c.Param("name"), c.Get("account"), c.Request().Context().Value(outerKey{})))
	}, func(next echo.HandlerFunc) echo.HandlerFunc {
		return func(c echo.Context) error {
			c.Set("account", c.Request().Header.Get("Account"))
			c.Response().Before(func() { c.Response().Header().Set("Request-Id", c.Request().Header.Get("Request-Id")) })
			c.SetRequest(c.Request().WithContext(context.WithValue(c.Request().Context(), outerKey{}, "outer")))
			err := next(c)
			seen <- seenOutside(c.Request().Context(), c.Response().Status)
			return err
		}
	}, idemecho.Middleware(newScopedOnce(accountOf, idempotency.Options{}))), seen)
}

func TestEchoDoesNotReplayAHijackedConnection(t *testing.T) {
	checkHijack(serveEcho(t, func(c echo.Context) error {
		conn, _, err := c.Response().Hijack()
		answerRaw(must(conn, err))
		return nil
	}, idemecho.Middleware(newOnce(idempotency.Options{Wait: time.Minute}))))
}

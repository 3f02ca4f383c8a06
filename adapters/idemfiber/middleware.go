package idemfiber

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"strings"

	"github.com/gofiber/fiber/v2"

	"github.com/keyactor/keyactor/adapters/internal/bridge"
	"github.com/keyactor/keyactor/api/idempotency"
)

// Middleware protects the handlers after it with once.
//
// A handler's error goes to the app's ErrorHandler at once, so that a retry gets
// the same answer, and outer middleware sees no error. An error that is answered
// with 500, or that is a timeout, halts the request.
func Middleware(once *idempotency.Middleware) fiber.Handler {
	return func(c *fiber.Ctx) error {
		r := requestOf(c)
		if !once.Protects(r) {
			return c.Next()
		}
		to := &client{Buffer: bridge.NewBuffer(headerOf(&c.Response().Header))}
		attempt := begin(once, c, to, r)
		if attempt == nil {
			to.copyTo(c.Response())
			return nil
		}
		crashed := true
		defer func() {
			if crashed { // Recovery middleware must not send the handler's header with its error.
				setHeader(&c.Response().Header, to.Header())
			}
		}()
		attempt.Run(func() {
			defer lend(c, attempt.Request)()
			handle(attempt.Context(), c)
		})
		crashed = false
		answer(attempt, c.Context(), to)
		return nil
	}
}

func begin(once *idempotency.Middleware, c *fiber.Ctx, to *client, r *http.Request) *bridge.Attempt {
	locals := bridge.WithLocals(r.Context(), func(key any) any {
		value := c.Locals(key)
		if text, ok := value.(string); ok {
			return strings.Clone(text) // fiber's strings change with the next request.
		}
		return value
	})
	defer locals.Close()
	r = r.WithContext(locals)
	addBody(r, c.Request())
	attempt := bridge.Begin(once, to, r)
	if attempt == nil && c.Request().IsBodyStream() && to.Status >= http.StatusBadRequest {
		// fasthttp would take the unread rest of the body for the next request.
		to.Sent.Set("Connection", "close")
	}
	return attempt
}

// lend gives fiber's context what the middleware has changed in the request.
func lend(c *fiber.Ctx, r *http.Request) (restore func()) {
	outer, header := c.UserContext(), &c.Request().Header
	c.SetUserContext(r.Context())
	outerLoan := c.Locals(bridge.LoanKey)
	c.Context().SetUserValue(bridge.LoanKey, bridge.Loan{Router: c.Context(), Handler: r.Context()}.Join)
	if c.Request().IsBodyStream() {
		body, _ := io.ReadAll(r.Body) // The middleware has it in memory.
		c.Request().SetBodyStream(bytes.NewReader(body), len(body))
	}
	accepted, narrowed := string(header.Peek(fiber.HeaderAcceptEncoding)), r.Header.Get(fiber.HeaderAcceptEncoding)
	if narrowed != accepted {
		header.Set(fiber.HeaderAcceptEncoding, narrowed)
	}
	return func() {
		c.Context().SetUserValue(bridge.LoanKey, outerLoan)
		c.SetUserContext(bridge.Restore(outer, r.Context(), c.UserContext()))
		if narrowed != accepted {
			header.Set(fiber.HeaderAcceptEncoding, accepted)
		}
	}
}

func handle(ctx context.Context, c *fiber.Ctx) {
	err := c.Next()
	if err == nil {
		return
	}
	before := answerOf(c)
	if c.App().ErrorHandler(c, err) != nil {
		_ = c.SendStatus(http.StatusInternalServerError)
	}
	after := answerOf(c)
	if after == before && after.status < http.StatusBadRequest {
		after.status = 0
	}
	bridge.JudgeError(ctx, err, after.status)
}

// answerSoFar tells whether an ErrorHandler has written anything.
type answerSoFar struct {
	status int
	body   string
}

func answerOf(c *fiber.Ctx) answerSoFar {
	answer := answerSoFar{status: c.Response().StatusCode()}
	if !c.Response().IsBodyStream() { // Asking for the body would use up a stream.
		answer.body = string(c.Response().Body())
	}
	return answer
}

package idemgin

import (
	"fmt"
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/keyactor/keyactor/adapters/internal/bridge"
	"github.com/keyactor/keyactor/api/idempotency"
)

// Middleware protects the handlers after it with once.
//
// Middleware that turns c.Errors into a response may come before or after it. An
// error that is answered with 500, is not answered, or is a timeout halts the request.
//
// If the handlers leave an error or write nothing, the request stays open until all outer
// middleware has returned. What that has written is saved, and goes straight to the
// connection, so outer compression and body loggers do not see it. gin's gzip middleware
// ends the response too early if it stands between the error middleware and this one.
//
// The request halts if outer middleware takes over 30 seconds, or answers through a writer
// other than this middleware's c.Writer. The first caller still gets that answer.
//
// c.Stream runs to its end when the client leaves, so that the retry gets all of it.
// With engine.Use, gin's own 404 and 405 leave the key free.
func Middleware(once *idempotency.Middleware) gin.HandlerFunc {
	return func(c *gin.Context) {
		if !once.Protects(c.Request) {
			return
		}
		if e := begin(once, c); e != nil {
			e.runHandlers()
			e.conclude()
		}
	}
}

// exchange is one claimed request on its way through gin.
type exchange struct {
	c       *gin.Context
	attempt *bridge.Attempt
	client  *client
	writer  *writer
	// earlierErrors counts those of c.Errors that outer middleware had added.
	earlierErrors int
}

// begin returns nil if the request was refused or replayed.
func begin(once *idempotency.Middleware, c *gin.Context) *exchange {
	locals := bridge.WithLocals(c.Request.Context(), func(key any) any {
		value, _ := c.Get(key)
		return value
	})
	defer locals.Close()
	e := &exchange{c: c, client: &client{to: c.Writer}, earlierErrors: len(c.Errors)}
	if e.attempt = bridge.Begin(once, e.client, c.Request.WithContext(locals)); e.attempt == nil {
		c.Abort()
		commit(c.Writer)
		return nil
	}
	e.writer = &writer{ResponseWriter: c.Writer, c: c, attempt: e.attempt, status: c.Writer.Status(), size: unwritten}
	return e
}

// commit tells outer middleware that an answer without a body is an answer.
// Outer compression has yet to take its label off such an answer.
func commit(w gin.ResponseWriter) {
	if w.Header().Get("Content-Encoding") == "" {
		w.WriteHeaderNow()
	}
}

func (e *exchange) runHandlers() {
	c, outer, outerContext := e.c, e.c.Writer, e.c.Request.Context()
	c.Writer, c.Request = e.writer, e.attempt.Request
	defer lend(c)()
	returned := false
	defer func() {
		c.Writer = outer
		c.Request = c.Request.WithContext(bridge.Restore(outerContext, e.attempt.Context(), c.Request.Context()))
		if !returned && !outer.Written() {
			// As a panic passes it, gzip middleware sends whatever status is set.
			outer.WriteHeader(http.StatusInternalServerError)
		}
	}()
	e.attempt.Run(c.Next)
	returned = true
}

// lend lets handlers pass c in place of its request's context.
func lend(c *gin.Context) (restore func()) {
	if c.Done() != nil { // With ContextWithFallback, c is that context already.
		return func() {}
	}
	outer, nested := c.Get(bridge.LoanKey)
	c.Set(bridge.LoanKey, bridge.Loan{Router: c, Handler: c.Request.Context()}.Join)
	return func() {
		if nested {
			c.Set(bridge.LoanKey, outer)
		} else {
			c.Delete(bridge.LoanKey)
		}
	}
}

// conclude settles the request, unless outer middleware may still answer it.
func (e *exchange) conclude() {
	c, w, ctx := e.c, e.writer, e.attempt.Context()
	_, halts := idempotency.Conclude(ctx)
	switch {
	case !w.begun && c.Writer.Written():
		e.standAside(bypassed)
		return
	case halts:
	case w.begun:
		// This is how gin reports a template or a stream that broke off.
		if w.failedSince() && c.IsAborted() {
			bridge.CutShort(ctx, c.Errors.Last())
		}
	case e.failure() != nil:
		e.awaitAnswer()
		return
	case w.answered(), ctx.Err() != nil:
	case c.FullPath() == "" && w.status != http.StatusOK:
		// No route has matched, and gin writes its own 404 or 405 after all middleware.
		idempotency.Release(ctx)
		e.client.mute()
		e.attempt.Finish()
		return
	default:
		e.awaitAnswer()
		return
	}
	e.settle()
	commit(c.Writer)
}

// failure returns the last error that the handlers added, if there is one.
func (e *exchange) failure() error {
	if len(e.c.Errors) > e.earlierErrors {
		return e.c.Errors.Last()
	}
	return nil
}

// settle makes what has been written the request's outcome.
func (e *exchange) settle() {
	w, ctx := e.writer, e.attempt.Context()
	switch err := e.failure(); {
	case err == nil && w.holding && w.status >= http.StatusInternalServerError:
		bridge.Doubt(ctx, fmt.Sprint("it wrote nothing, and outer middleware answered ", w.status))
	case err == nil:
	case !w.answered(), w.failedSince() && w.size <= 0:
		bridge.JudgeError(ctx, err, 0)
	// Otherwise the handler has succeeded, and noted the error for the log.
	case w.status >= http.StatusBadRequest || len(w.held) > 0:
		bridge.JudgeError(ctx, err, w.status)
	}
	// A handler that says nothing past its deadline has not answered.
	if w.answered() || ctx.Err() == nil {
		e.attempt.Run(w.sendHeld)
	}
	e.attempt.Finish()
}

const bypassed = "its answer was written past the idempotency middleware"

// standAside halts the request, and leaves the client to whoever is answering it.
func (e *exchange) standAside(reason string) {
	bridge.Doubt(e.attempt.Context(), reason)
	e.client.mute()
	e.attempt.Finish()
}

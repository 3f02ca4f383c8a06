package bridge

import (
	"context"
	"net/http"
	"runtime"

	"github.com/keyactor/keyactor/api/idempotency"
)

// Attempt is a claimed request that stays open until it is finished, for routers
// whose answer can be written after their middleware has returned.
//
// Wrap settles a request when its handler returns. So Wrap runs on a goroutine of
// its own, in a handler that only waits. The user's handler stays on the router's
// goroutine, where a panic has the right stack.
type Attempt struct {
	// Writer and Request are what Wrap gave its handler.
	Writer  http.ResponseWriter
	Request *http.Request

	// toWrap and fromWrap carry how the other side ended. Only one side runs at a time.
	toWrap, fromWrap chan func()
}

// Begin claims the request. It returns nil if the middleware has answered instead.
func Begin(once *idempotency.Middleware, w http.ResponseWriter, r *http.Request) *Attempt {
	a := &Attempt{toWrap: make(chan func()), fromWrap: make(chan func())}
	go func() {
		end := runtime.Goexit
		defer func() {
			if value := recover(); value != nil {
				end = func() { panic(value) }
			}
			a.fromWrap <- end
		}()
		once.Wrap(http.HandlerFunc(a.wait)).ServeHTTP(w, r)
		end = proceed
	}()
	if (<-a.fromWrap)(); a.Writer == nil {
		return nil
	}
	return a
}

func proceed() {}

func (a *Attempt) wait(w http.ResponseWriter, r *http.Request) {
	a.Writer, a.Request = w, r
	a.fromWrap <- proceed
	(<-a.toWrap)()
}

// Context returns the handler's context.
func (a *Attempt) Context() context.Context { return a.Request.Context() }

// Run calls part of the handler. If that crashes, the request halts and the crash goes on.
func (a *Attempt) Run(part func()) {
	returned := false
	defer func() {
		if returned {
			return
		}
		crash := runtime.Goexit
		value := recover()
		if value != nil {
			crash = func() { panic(value) }
		}
		a.toWrap <- crash
		if <-a.fromWrap; value != nil {
			panic(value)
		}
	}()
	part()
	returned = true
}

// Finish settles the request with what has been written, and sends that. Call it
// once, unless Run has crashed.
func (a *Attempt) Finish() {
	a.toWrap <- proceed
	(<-a.fromWrap)()
}

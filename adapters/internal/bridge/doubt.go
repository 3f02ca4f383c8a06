package bridge

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"runtime"

	"github.com/keyactor/keyactor/api/idempotency"
)

// Doubt halts a request, unless its handler has declared that it did nothing.
func Doubt(ctx context.Context, reason string) {
	if released, _ := idempotency.Conclude(ctx); !released {
		idempotency.Halt(ctx, reason)
	}
}

// JudgeError halts a request whose handler's error does not say what became of
// the work. The status is the router's answer to the error, or zero for none.
//
// Routers answer 500 to every error that they do not know. Their timeout
// middleware hides its cause behind 408 or 504.
func JudgeError(ctx context.Context, err error, status int) {
	switch {
	case status == 0:
		Doubt(ctx, fmt.Sprint("nothing answered its error: ", err))
	case status == http.StatusInternalServerError, status == http.StatusRequestTimeout, status == http.StatusGatewayTimeout,
		errors.Is(err, context.DeadlineExceeded), errors.Is(err, context.Canceled),
		status > http.StatusInternalServerError && ctx.Err() != nil:
		Doubt(ctx, fmt.Sprintf("its error was answered with %d: %v", status, err))
	}
}

// CutShort halts a request whose handler failed after its response had begun.
func CutShort(ctx context.Context, err error) {
	Doubt(ctx, fmt.Sprint("it failed in mid-response: ", err))
}

// NoticeRecovery halts a request if recovery middleware inside ours is writing the
// status. Such middleware swallows the panic, but answers from a deferred call,
// beneath which the panic is still on the stack.
func NoticeRecovery(ctx context.Context, status int) {
	if status < http.StatusInternalServerError {
		return
	}
	var callers [32]uintptr
	frames := runtime.CallersFrames(callers[:runtime.Callers(2, callers[:])])
	for more := true; more; {
		var frame runtime.Frame
		if frame, more = frames.Next(); frame.Function == "runtime.gopanic" {
			idempotency.Halt(ctx, "it panicked, and inner middleware recovered")
			return
		}
	}
}

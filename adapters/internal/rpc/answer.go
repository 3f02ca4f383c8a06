package rpc

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"google.golang.org/genproto/googleapis/rpc/code"
	"google.golang.org/genproto/googleapis/rpc/status"

	"github.com/keyactor/keyactor/adapters/internal/bridge"
)

// Answer is a message or a status, with its metadata.
type Answer struct {
	Message any
	// Status is nil for a success.
	Status          *status.Status
	Header, Trailer http.Header
	// Cause says why the middleware refused. It is for logs, not for the client.
	Cause error
}

func failure(c code.Code, message string) Answer {
	return Answer{Status: &status.Status{Code: int32(c), Message: message}}
}

// judge halts a call whose status does not say what became of the work. Both
// frameworks give UNKNOWN to an error without a code.
func (a *Answer) judge(ctx context.Context) {
	switch c := code.Code(a.Status.GetCode()); {
	case c == code.Code_UNKNOWN, c == code.Code_DEADLINE_EXCEEDED, c == code.Code_CANCELLED,
		httpStatus(c) >= http.StatusInternalServerError && pastDeadline(ctx):
		bridge.Doubt(ctx, fmt.Sprintf("it returned %v: %s", c, a.Status.GetMessage()))
	}
}

// pastDeadline reads the clock, as a call with the same deadline can fail before ctx ends.
func pastDeadline(ctx context.Context) bool {
	deadline, ok := ctx.Deadline()
	return ok && !time.Now().Before(deadline)
}

// httpStatus is the mapping that google.rpc.Code documents.
func httpStatus(c code.Code) int {
	switch c {
	case code.Code_OK:
		return http.StatusOK
	case code.Code_INVALID_ARGUMENT, code.Code_FAILED_PRECONDITION, code.Code_OUT_OF_RANGE:
		return http.StatusBadRequest
	case code.Code_UNAUTHENTICATED:
		return http.StatusUnauthorized
	case code.Code_PERMISSION_DENIED:
		return http.StatusForbidden
	case code.Code_NOT_FOUND:
		return http.StatusNotFound
	case code.Code_ALREADY_EXISTS, code.Code_ABORTED:
		return http.StatusConflict
	case code.Code_RESOURCE_EXHAUSTED:
		return http.StatusTooManyRequests
	case code.Code_CANCELLED:
		return 499
	case code.Code_UNIMPLEMENTED:
		return http.StatusNotImplemented
	case code.Code_UNAVAILABLE:
		return http.StatusServiceUnavailable
	case code.Code_DEADLINE_EXCEEDED:
		return http.StatusGatewayTimeout
	}
	return http.StatusInternalServerError
}

package rpc

import (
	"net/http"
	"strings"
	"time"

	"google.golang.org/genproto/googleapis/rpc/code"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/keyactor/keyactor/api/idempotency"
)

const (
	errorDomain = "keyactor"
	retryDelay  = time.Second
)

// refusalCodes go by the status of a problem, so that a new type of problem has a code.
var refusalCodes = map[int]code.Code{
	http.StatusBadRequest:            code.Code_INVALID_ARGUMENT,
	http.StatusConflict:              code.Code_ABORTED,
	http.StatusGone:                  code.Code_ALREADY_EXISTS,
	http.StatusRequestEntityTooLarge: code.Code_RESOURCE_EXHAUSTED,
	http.StatusUnprocessableEntity:   code.Code_FAILED_PRECONDITION,
	http.StatusServiceUnavailable:    code.Code_UNAVAILABLE,
}

func refuse(problem *idempotency.Problem) Answer {
	c, known := refusalCodes[problem.Status]
	if problem.Type == idempotency.ProblemScopeMissing {
		c = code.Code_UNAUTHENTICATED
	} else if !known {
		c = code.Code_INTERNAL
	}
	_, name, _ := strings.Cut(problem.Type, "#")
	details := []proto.Message{&errdetails.ErrorInfo{
		Domain: errorDomain, Reason: strings.ToUpper(strings.ReplaceAll(name, "-", "_")), Metadata: map[string]string{"type": problem.Type},
	}}
	if c == code.Code_ABORTED || c == code.Code_UNAVAILABLE {
		details = append(details, &errdetails.RetryInfo{RetryDelay: durationpb.New(retryDelay)})
	}
	answer := failure(c, problem.Title+". "+problem.Detail)
	answer.Cause = problem.Err
	for _, detail := range details {
		packed, _ := anypb.New(detail) // These messages always encode.
		answer.Status.Details = append(answer.Status.Details, packed)
	}
	return answer
}

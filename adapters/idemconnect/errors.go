package idemconnect

import (
	"context"
	"errors"

	"connectrpc.com/connect"
	"google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/keyactor/keyactor/adapters/internal/rpc"
)

// codedError converts an error as the server would.
func codedError(err error) *connect.Error {
	coded, ok := errors.AsType[*connect.Error](err)
	switch {
	case ok && coded.Code() != 0:
		return coded
	case errors.Is(err, context.DeadlineExceeded):
		return connect.NewError(connect.CodeDeadlineExceeded, err)
	case errors.Is(err, context.Canceled):
		return connect.NewError(connect.CodeCanceled, err)
	}
	return connect.NewError(connect.CodeUnknown, err)
}

func statusOf(err *connect.Error) *status.Status {
	s := &status.Status{Code: int32(err.Code()), Message: err.Message()}
	for _, detail := range err.Details() {
		s.Details = append(s.Details, &anypb.Any{TypeUrl: "type.googleapis.com/" + detail.Type(), Value: detail.Bytes()})
	}
	return s
}

func errorOf(answer rpc.Answer) *connect.Error {
	err := connect.NewError(connect.Code(answer.Status.Code), &message{answer.Status.Message, answer.Cause})
	for _, packed := range answer.Status.Details {
		detail, _ := connect.NewErrorDetail(packed) // It takes an Any as it is.
		err.AddDetail(detail)
	}
	merge(err.Meta(), answer.Trailer)
	return err
}

// message lets outer interceptors log the cause of a refusal, and keeps it from the client.
type message struct {
	text  string
	cause error
}

func (m *message) Error() string { return m.text }
func (m *message) Unwrap() error { return m.cause }

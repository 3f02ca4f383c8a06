package idemgrpc

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/keyactor/keyactor/adapters/internal/rpc"
	"github.com/keyactor/keyactor/api/idempotency"
)

// Interceptor protects unary methods with once. Health checks and methods that are
// declared NO_SIDE_EFFECTS pass through.
//
// A handler's status is replayed with its details, unless it is Unknown,
// DeadlineExceeded or Canceled. Those halt the request.
func Interceptor(once *idempotency.Middleware) grpc.UnaryServerInterceptor {
	return func(ctx context.Context, request any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
		answer, protected := rpc.Serve(ctx, once, callOf(ctx, info.FullMethod, request), func(ctx context.Context) rpc.Answer {
			held := &heldMetadata{method: info.FullMethod}
			reply, err := handler(grpc.NewContextWithServerTransportStream(ctx, held), request)
			answer := rpc.Answer{Message: reply}
			answer.Header, answer.Trailer = held.take()
			if err != nil {
				answer.Status = statusOf(err).Proto()
			}
			return answer
		})
		if !protected {
			return handler(ctx, request)
		}
		// These fail only if the client has gone, or outer code has sent the header.
		_ = grpc.SetHeader(ctx, metadataOf(answer.Header))
		_ = grpc.SetTrailer(ctx, metadataOf(answer.Trailer))
		if answer.Status != nil {
			return nil, &statusError{status.FromProto(answer.Status), answer.Cause}
		}
		return answer.Message, nil
	}
}

func callOf(ctx context.Context, method string, request any) rpc.Call {
	incoming, _ := metadata.FromIncomingContext(ctx)
	call := rpc.Call{Method: method, Message: request, Header: headerOf(incoming), Host: strings.Join(incoming[":authority"], "")}
	delete(call.Header, ":authority")
	if from, ok := peer.FromContext(ctx); ok && from.Addr != nil {
		call.Peer = from.Addr.String()
	}
	return call
}

// statusOf converts an error as the server would.
func statusOf(err error) *status.Status {
	if own, ok := status.FromError(err); ok && own.Err() != nil {
		return own
	}
	return status.FromContextError(err)
}

// statusError lets outer interceptors log the cause of a refusal.
type statusError struct {
	status *status.Status
	cause  error
}

func (e *statusError) Error() string              { return e.status.Err().Error() }
func (e *statusError) GRPCStatus() *status.Status { return e.status }
func (e *statusError) Unwrap() error              { return e.cause }
func (e *statusError) Is(target error) bool       { return errors.Is(e.status.Err(), target) }

func headerOf(md metadata.MD) http.Header {
	header := make(http.Header, len(md))
	for name, values := range md {
		header[http.CanonicalHeaderKey(name)] = rpc.EncodeMetadata(name, values)
	}
	return header
}

func metadataOf(header http.Header) metadata.MD {
	md := make(metadata.MD, len(header))
	for name, values := range header {
		md.Append(name, rpc.DecodeMetadata(name, values)...)
	}
	return md
}

package idemconnect

import (
	"context"
	"maps"
	"net/http"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/keyactor/keyactor/adapters/internal/rpc"
	"github.com/keyactor/keyactor/api/idempotency"
)

// Interceptor protects unary procedures with once. Streams, a client's calls, health
// checks and procedures that are declared free of side effects pass through.
//
// A handler's error is replayed with its details, unless its code is unknown,
// deadline_exceeded or canceled. Those halt the request.
func Interceptor(once *idempotency.Middleware) connect.Interceptor {
	return connect.UnaryInterceptorFunc(func(next connect.UnaryFunc) connect.UnaryFunc {
		return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
			if spec := request.Spec(); spec.IsClient || spec.IdempotencyLevel == connect.IdempotencyNoSideEffects {
				return next(ctx, request)
			}
			answer, protected := rpc.Serve(ctx, once, callOf(request), func(ctx context.Context) rpc.Answer {
				return handle(ctx, request, next)
			})
			if !protected {
				return next(ctx, request)
			}
			return deliver(ctx, answer)
		}
	})
}

func callOf(request connect.AnyRequest) rpc.Call {
	call := rpc.Call{
		Method: request.Spec().Procedure, Message: request.Any(),
		Header: maps.Clone(request.Header()), Host: request.Header().Get("Host"), Peer: request.Peer().Addr,
	}
	call.Schema, _ = request.Spec().Schema.(protoreflect.MethodDescriptor)
	return call
}

func handle(ctx context.Context, request connect.AnyRequest, next connect.UnaryFunc) rpc.Answer {
	answer := rpc.Answer{Header: http.Header{}, Trailer: http.Header{}}
	header, trailer := metadataOf(ctx)
	// What outer interceptors have set belongs to this call only.
	defer setAside(header)()
	defer setAside(trailer)()
	response, err := next(ctx, request)
	merge(answer.Header, header)
	merge(answer.Trailer, trailer)
	if err == nil {
		answer.Message = response.Any()
		merge(answer.Header, response.Header())
		merge(answer.Trailer, response.Trailer())
		return answer
	}
	coded := codedError(err)
	answer.Status = statusOf(coded)
	// connect does not pass on the metadata of another server's error.
	if !connect.IsWireError(coded) {
		merge(answer.Trailer, coded.Meta())
	}
	return answer
}

func deliver(ctx context.Context, answer rpc.Answer) (connect.AnyResponse, error) {
	if answer.Status != nil {
		header, _ := metadataOf(ctx)
		merge(header, answer.Header)
		return nil, errorOf(answer)
	}
	response := &reply{message: answer.Message}
	merge(response.Header(), answer.Header)
	merge(response.Trailer(), answer.Trailer)
	return response, nil
}

// reply is a response whose type of message is known only at run time.
type reply struct {
	connect.Response[struct{}]
	message any
}

func (r *reply) Any() any { return r.message }

// metadataOf returns the response's metadata that a handler sets through its context.
func metadataOf(ctx context.Context) (header, trailer http.Header) {
	if info, ok := connect.CallInfoForHandlerContext(ctx); ok {
		return info.ResponseHeader(), info.ResponseTrailer()
	}
	return http.Header{}, http.Header{}
}

func setAside(header http.Header) (restore func()) {
	saved := maps.Clone(header)
	clear(header)
	return func() {
		clear(header)
		maps.Copy(header, saved)
	}
}

func merge(into, from http.Header) {
	for name, values := range from {
		for _, value := range values {
			into.Add(name, value)
		}
	}
}

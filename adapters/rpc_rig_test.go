package adapters_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/protoadapt"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/keyactor/keyactor/adapters/idemconnect"
	"github.com/keyactor/keyactor/adapters/idemgrpc"
	"github.com/keyactor/keyactor/api/idempotency"
)

// Every method takes a Struct, which is a map. Undeclared is in no descriptor.
var methods = []string{"Create", "Refund", "Look", "Undeclared"}

func init() {
	const types = `input_type: ".google.protobuf.Struct" output_type: ".google.protobuf.StringValue"`
	var file descriptorpb.FileDescriptorProto
	must(0, prototext.Unmarshal([]byte(`name: "shop.proto" package: "shop" syntax: "proto3"
		dependency: ["google/protobuf/struct.proto", "google/protobuf/wrappers.proto"]
		service { name: "Orders"
			method { name: "Create" `+types+` }
			method { name: "Refund" `+types+` }
			method { name: "Look" `+types+` options { idempotency_level: NO_SIDE_EFFECTS } } }`), &file))
	must(0, protoregistry.GlobalFiles.RegisterFile(must(protodesc.NewFile(&file, protoregistry.GlobalFiles))))
}

// rpcAnswer is what a handler gives and a client gets, in either framework.
type rpcAnswer struct {
	receipt, message string
	code             codes.Code
	details          []proto.Message
	// A handler returns plain as it is.
	plain error
	// With an error, connect's client has the header and the trailer as one.
	header, trailer metadata.MD
}

type (
	rpcHandler func(context.Context, *structpb.Struct) rpcAnswer
	rpcClient  func(ctx context.Context, method string, request *structpb.Struct, pairs ...string) rpcAnswer
	rpcServer  func(*testing.T, *idempotency.Middleware, rpcHandler) rpcClient
)

var rpcServers = map[string]rpcServer{
	"grpc": serveGRPC, "connect": connectWith(), "connect JSON": connectWith(connect.WithProtoJSON()),
	"connect gRPC": connectWith(connect.WithGRPC(), connect.WithSendGzip()), "connect gRPC-Web": connectWith(connect.WithGRPCWeb()),
}

func orderOf(text string) *structpb.Struct {
	return must(structpb.NewStruct(map[string]any{"order": text, "a": 1, "b": 2, "c": map[string]any{"d": 3, "e": 4}}))
}

func (a rpcAnswer) result() result {
	r := result{text: a.receipt + a.message, replayed: len(a.header["idempotent-replayed"]) > 0}
	for _, detail := range a.details {
		switch detail := detail.(type) {
		case *errdetails.ErrorInfo:
			r.text = strings.ToLower(strings.ReplaceAll(detail.Reason, "_", "-"))
		case *errdetails.RetryInfo:
			r.retryLater = detail.RetryDelay.AsDuration() > 0
		}
	}
	return r
}

func startGRPC(t *testing.T, once *idempotency.Middleware, work work) caller {
	return startRPC(t, serveGRPC, once, work)
}

func startConnect(t *testing.T, once *idempotency.Middleware, work work) caller {
	return startRPC(t, connectWith(), once, work)
}

func startRPC(t *testing.T, serve rpcServer, once *idempotency.Middleware, work work) caller {
	client := serve(t, once, func(ctx context.Context, request *structpb.Struct) rpcAnswer {
		receipt, err := work(ctx, request.Fields["order"].GetStringValue())
		if errors.Is(err, errDeclined) {
			return rpcAnswer{code: codes.FailedPrecondition, message: "declined"}
		}
		return rpcAnswer{receipt: receipt, plain: err}
	})
	return func(ctx context.Context, c call) result {
		pairs := []string{"authorization", c.account}
		if c.key != "" {
			pairs = append(pairs, "idempotency-key", c.key)
		}
		return client(ctx, "Create", orderOf(c.order), pairs...).result()
	}
}

type requestIDKey struct{}

// grpcOutside recovers, and passes the request's ID to the context and to the answer.
func grpcOutside(ctx context.Context, request any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (_ any, err error) {
	defer func() {
		if value := recover(); value != nil {
			err = status.Error(codes.Internal, fmt.Sprint(value))
		}
	}()
	id := strings.Join(metadata.ValueFromIncomingContext(ctx, "request-id"), "")
	_ = grpc.SetHeader(ctx, metadata.Pairs("request-id", id))
	return next(context.WithValue(ctx, requestIDKey{}, id), request)
}

func serveGRPC(t *testing.T, once *idempotency.Middleware, handler rpcHandler) rpcClient {
	handle := func(ctx context.Context, request any) (any, error) {
		a := handler(ctx, request.(*structpb.Struct))
		if err := errors.Join(grpc.SendHeader(ctx, a.header), grpc.SetTrailer(ctx, a.trailer)); err != nil {
			return nil, err
		}
		if a.code == codes.OK {
			return wrapperspb.String(a.receipt), a.plain
		}
		s := status.New(a.code, a.message)
		for _, detail := range a.details {
			s = must(s.WithDetails(protoadapt.MessageV1Of(detail)))
		}
		return nil, s.Err()
	}
	service := grpc.ServiceDesc{ServiceName: "shop.Orders"}
	for _, method := range methods {
		service.Methods = append(service.Methods, grpc.MethodDesc{MethodName: method,
			Handler: func(_ any, ctx context.Context, decode func(any) error, intercept grpc.UnaryServerInterceptor) (any, error) {
				request := new(structpb.Struct)
				if err := decode(request); err != nil {
					return nil, err
				}
				return intercept(ctx, request, &grpc.UnaryServerInfo{FullMethod: "/shop.Orders/" + method}, handle)
			}})
	}
	server := grpc.NewServer(grpc.ChainUnaryInterceptor(grpcOutside, idemgrpc.Interceptor(once)))
	server.RegisterService(&service, nil)
	conn := dialGRPC(t, server)
	return func(ctx context.Context, method string, request *structpb.Struct, pairs ...string) (a rpcAnswer) {
		var reply wrapperspb.StringValue
		s := status.Convert(conn.Invoke(metadata.AppendToOutgoingContext(ctx, pairs...), "/shop.Orders/"+method, request, &reply,
			grpc.Header(&a.header), grpc.Trailer(&a.trailer)))
		a.receipt, a.code, a.message = reply.Value, s.Code(), s.Message()
		for _, detail := range s.Details() {
			a.details = append(a.details, detail.(proto.Message))
		}
		return a
	}
}

func dialGRPC(t *testing.T, server *grpc.Server) *grpc.ClientConn {
	listener := listen()
	go func() { _ = server.Serve(listener) }()
	conn := must(grpc.NewClient("passthrough:///"+listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials())))
	t.Cleanup(func() {
		conn.Close()
		server.Stop()
	})
	return conn
}

func connectOutside(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		info, _ := connect.CallInfoForHandlerContext(ctx)
		id := request.Header().Get("Request-Id")
		info.ResponseHeader().Set("Request-Id", id)
		return next(context.WithValue(ctx, requestIDKey{}, id), request)
	}
}

func connectHandler(handler rpcHandler) func(context.Context, *connect.Request[structpb.Struct]) (*connect.Response[wrapperspb.StringValue], error) {
	return func(ctx context.Context, request *connect.Request[structpb.Struct]) (*connect.Response[wrapperspb.StringValue], error) {
		a := handler(ctx, request.Msg)
		info, _ := connect.CallInfoForHandlerContext(ctx)
		addAll(info.ResponseHeader(), a.header)
		if a.code == codes.OK {
			response := connect.NewResponse(wrapperspb.String(a.receipt))
			addAll(response.Trailer(), a.trailer)
			return response, a.plain
		}
		err := connect.NewError(connect.Code(a.code), errors.New(a.message))
		for _, detail := range a.details {
			err.AddDetail(must(connect.NewErrorDetail(detail)))
		}
		addAll(err.Meta(), a.trailer)
		return nil, err
	}
}

func connectWith(options ...connect.ClientOption) rpcServer {
	return func(t *testing.T, once *idempotency.Middleware, handler rpcHandler) rpcClient {
		mux := http.NewServeMux()
		for _, method := range methods {
			mux.Handle("/shop.Orders/"+method, connect.NewUnaryHandler("/shop.Orders/"+method, connectHandler(handler),
				connect.WithRecover(func(_ context.Context, _ connect.Spec, _ http.Header, value any) error {
					return connect.NewError(connect.CodeInternal, fmt.Errorf("%v", value))
				}),
				connect.WithInterceptors(connect.UnaryInterceptorFunc(connectOutside), idemconnect.Interceptor(once))))
		}
		s, transport := serve(t, mux), &http.Transport{Protocols: new(http.Protocols)}
		transport.Protocols.SetUnencryptedHTTP2(true)
		t.Cleanup(transport.CloseIdleConnections)
		return func(ctx context.Context, method string, message *structpb.Struct, pairs ...string) rpcAnswer {
			request := connect.NewRequest(message)
			addAll(request.Header(), metadata.Pairs(pairs...))
			// Services often give one list of interceptors to their handlers and their clients.
			client := connect.NewClient[structpb.Struct, wrapperspb.StringValue](&http.Client{Transport: transport}, s.url+"/shop.Orders/"+method,
				connect.WithClientOptions(options...), connect.WithInterceptors(idemconnect.Interceptor(once)))
			return connectAnswer(client.CallUnary(ctx, request))
		}
	}
}

func connectAnswer(response *connect.Response[wrapperspb.StringValue], err error) rpcAnswer {
	if err == nil {
		return rpcAnswer{receipt: response.Msg.Value, header: lowered(response.Header()), trailer: lowered(response.Trailer())}
	}
	coded, _ := errors.AsType[*connect.Error](err)
	a := rpcAnswer{code: codes.Code(coded.Code()), message: coded.Message(), header: lowered(coded.Meta()), trailer: lowered(coded.Meta())}
	for _, detail := range coded.Details() {
		a.details = append(a.details, must(detail.Value()))
	}
	return a
}

func addAll(header http.Header, md metadata.MD) {
	for name, values := range md {
		for _, value := range values {
			if strings.HasSuffix(name, "-bin") {
				value = connect.EncodeBinaryHeader([]byte(value))
			}
			header.Add(name, value)
		}
	}
}

func lowered(header http.Header) metadata.MD {
	md := metadata.MD{}
	for name, values := range header {
		for _, value := range values {
			if strings.HasSuffix(name, "-Bin") {
				value = string(must(connect.DecodeBinaryHeader(value)))
			}
			md.Append(name, value)
		}
	}
	return md
}

package rpc

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"google.golang.org/genproto/googleapis/rpc/code"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/protoadapt"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/keyactor/keyactor/adapters/internal/bridge"
	"github.com/keyactor/keyactor/adapters/internal/canonical"
	"github.com/keyactor/keyactor/api/idempotency"
)

// Call is a unary RPC as it reaches a server.
type Call struct {
	// Method is the full name, such as /shop.Orders/Create.
	Method string
	// Schema describes the method. If it is nil, the program's own descriptors are searched.
	Schema protoreflect.MethodDescriptor
	// Header is the metadata, under canonical names. The call takes it over.
	Header     http.Header
	Host, Peer string
	Message    any
}

// Serve answers the call with once, which may run the handler. It reports false,
// and has done nothing, if the call needs no protection.
func Serve(ctx context.Context, once *idempotency.Middleware, call Call, handler func(context.Context) Answer) (Answer, bool) {
	r := call.request(ctx)
	if !once.Protects(r) {
		return Answer{}, false
	}
	if call.Schema == nil {
		call.Schema = findMethod(call.Method)
	}
	if call.onlyReads() {
		return Answer{}, false
	}
	message := asProto(call.Message)
	if message == nil {
		return failure(code.Code_INTERNAL, fmt.Sprintf("An idempotency key needs a protobuf request, and %T is not one. Nothing was done.", call.Message)), true
	}
	body := canonical.Marshal(message)
	r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))

	var fresh any
	buffer := bridge.NewBuffer(http.Header{})
	refusal := once.Serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer := handler(r.Context())
		fresh = answer.Message
		answer.judge(r.Context())
		if err := answer.write(w); err != nil {
			idempotency.Halt(r.Context(), fmt.Sprint("its answer cannot be kept: ", err))
		}
	}), buffer, r)
	if refusal != nil {
		return refuse(refusal), true
	}
	answer, err := read(buffer, fresh, call.Schema)
	if err != nil {
		answer = failure(code.Code_INTERNAL, "The first call with this key ran, and its stored answer cannot be read.")
		answer.Cause = err
	}
	return answer, true
}

func (c *Call) request(ctx context.Context) *http.Request {
	// How the message travelled is no part of it.
	c.Header.Del("Content-Encoding")
	respell(c.Header)
	c.Header.Set("Content-Type", protobufType)
	r := &http.Request{
		Method: http.MethodPost, URL: &url.URL{Path: c.Method}, RequestURI: c.Method, Header: c.Header,
		Proto: "HTTP/2.0", ProtoMajor: 2, Host: c.Host, RemoteAddr: c.Peer,
	}
	return r.WithContext(ctx)
}

// onlyReads reports whether the method is to RPCs what GET is to HTTP.
func (c *Call) onlyReads() bool {
	if strings.HasPrefix(c.Method, "/grpc.health.v1.Health/") {
		return true
	}
	if c.Schema == nil {
		return false
	}
	options, _ := c.Schema.Options().(*descriptorpb.MethodOptions)
	return options.GetIdempotencyLevel() == descriptorpb.MethodOptions_NO_SIDE_EFFECTS
}

func findMethod(path string) protoreflect.MethodDescriptor {
	name := strings.ReplaceAll(strings.TrimPrefix(path, "/"), "/", ".")
	descriptor, _ := protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName(name))
	method, _ := descriptor.(protoreflect.MethodDescriptor)
	return method
}

// asProto returns nil for what is no protobuf message.
func asProto(message any) proto.Message {
	switch message := message.(type) {
	case proto.Message:
		return message
	case protoadapt.MessageV1:
		return protoadapt.MessageV2Of(message)
	}
	return nil
}

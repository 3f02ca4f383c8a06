package rpc

import (
	"fmt"
	"mime"
	"net/http"
	"strconv"
	"strings"

	"google.golang.org/genproto/googleapis/rpc/code"
	"google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/keyactor/keyactor/adapters/internal/bridge"
)

// A stored answer is an HTTP response. Below 400 its body is the reply, and otherwise
// a google.rpc.Status. Its Content-Type has the format's version and the body's type.
// An operator may leave that out, or write the body as JSON.
const (
	protobufType  = "application/x-protobuf"
	formatVersion = "1"
)

// framing names the headers that describe the stored body, and are no metadata.
var framing = []string{"Content-Type", "Content-Length", "Content-Encoding", "Trailer"}

func (a *Answer) write(w http.ResponseWriter) error {
	message := asProto(a.Message)
	if a.Status != nil {
		// An error may quote any bytes, but a protobuf string is UTF-8.
		message = &status.Status{Code: a.Status.Code, Message: strings.ToValidUTF8(a.Status.Message, "\uFFFD"), Details: a.Status.Details}
	} else if message == nil {
		return fmt.Errorf("%T is no protobuf message", a.Message)
	}
	body, err := proto.Marshal(message)
	if err != nil {
		return err
	}
	header := w.Header()
	for name, values := range a.Header {
		header[http.CanonicalHeaderKey(name)] = values
	}
	for _, name := range framing {
		delete(header, name)
	}
	header.Set("Content-Type", fmt.Sprintf("%s; version=%s; proto=%s", protobufType, formatVersion, proto.MessageName(message)))
	header.Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(httpStatus(code.Code(a.Status.GetCode())))
	_, err = w.Write(body)
	for name, values := range a.Trailer {
		header[http.TrailerPrefix+http.CanonicalHeaderKey(name)] = values
	}
	return err
}

// read gives the first caller and each retry the same answer. The handler's own
// reply, if it has just run, spares decoding.
func read(stored *bridge.Buffer, fresh any, schema protoreflect.MethodDescriptor) (answer Answer, err error) {
	mediaType, parameters, _ := mime.ParseMediaType(stored.Sent.Get("Content-Type"))
	if version, given := parameters["version"]; given && version != formatVersion {
		return answer, fmt.Errorf("the answer has format version %q; this build reads version %s", version, formatVersion)
	}
	answer.Header, answer.Trailer = stored.Sent, stored.Trailer()
	for _, name := range framing {
		delete(answer.Header, name)
	}
	respell(answer.Header)
	respell(answer.Trailer)
	unmarshal := proto.Unmarshal
	if mediaType == "application/json" {
		unmarshal = protojson.Unmarshal
	}
	switch {
	case stored.Status >= http.StatusBadRequest:
		answer.Status = new(status.Status)
		if err = unmarshal(stored.Body.Bytes(), answer.Status); err == nil && answer.Status.Code == int32(code.Code_OK) {
			err = fmt.Errorf("the answer has status %d, so its body needs the code of an error", stored.Status)
		}
	case fresh != nil:
		answer.Message = fresh
	default:
		reply := newReply(protoreflect.FullName(parameters["proto"]), schema)
		answer.Message, err = reply, unmarshal(stored.Body.Bytes(), reply)
	}
	return answer, err
}

// newReply returns an empty message of the type that the method returns, or else of the stored one.
func newReply(name protoreflect.FullName, schema protoreflect.MethodDescriptor) proto.Message {
	if schema != nil {
		name = schema.Output().FullName()
	}
	if kind, err := protoregistry.GlobalTypes.FindMessageByName(name); err == nil {
		return kind.New().Interface()
	}
	if schema != nil {
		return dynamicpb.NewMessage(schema.Output())
	}
	// It keeps every field as an unknown one, and so has the same bytes.
	return new(emptypb.Empty)
}

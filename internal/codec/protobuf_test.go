package codec

import (
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/gofeaturespb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

func sampleMessages() []proto.Message {
	unknown, extended := wrapperspb.Int32(1), new(descriptorpb.FeatureSet)
	unknown.ProtoReflect().SetUnknown([]byte{0x10, 1})
	proto.SetExtension(extended, gofeaturespb.E_Go, &gofeaturespb.GoFeatures{LegacyUnmarshalJsonEnum: new(true)})
	return []proto.Message{
		must(structpb.NewStruct(map[string]any{"a": 1.5, "b": []any{nil, true, "x"}, "c": map[string]any{}})),
		wrapperspb.Int32(1), unknown, wrapperspb.Int64(-1), wrapperspb.UInt32(1), wrapperspb.UInt64(1 << 63),
		wrapperspb.Float(0.1), wrapperspb.Bytes([]byte{0xff}), extended, new(descriptorpb.FeatureSet),
		&descriptorpb.FileOptions{}, &descriptorpb.FileOptions{Deprecated: new(false)},
		structpb.NewNumberValue(0), structpb.NewNullValue(),
	}
}

func TestMessagesAreKeyedByTheirFields(t *testing.T) {
	wantDistinct(t, sampleMessages()...)
	keys := must(NewKeys[proto.Message]())
	for i, used := range sampleMessages() {
		must(proto.Marshal(used)) // fills its caches
		wantOneKey(t, sampleMessages()[i], used, proto.Clone(used))
		if back, err := keys.Decode(must(keys.Append(nil, used))); err != nil || !proto.Equal(back, used) {
			t.Errorf("%v came back as %v, %v", used, back, err)
		}
	}
	wantOneKey(t, &structpb.ListValue{}, &structpb.ListValue{Values: []*structpb.Value{}})
}

func TestDynamicAndEmbeddedMessages(t *testing.T) {
	blank := func(m proto.Message) *dynamicpb.Message { return dynamicpb.NewMessage(m.ProtoReflect().Descriptor()) }
	wantDistinct(t, nil, blank(wrapperspb.Int32(0)), blank(wrapperspb.Int64(0)))
	wantError(t, errOf(must(NewKeys[*dynamicpb.Message]()).Decode([]byte(keyOf(t, blank(wrapperspb.Int32(0)))))))

	type paged struct {
		*wrapperspb.StringValue
		Page int
	}
	wantDistinct(t, paged{nil, 1}, paged{wrapperspb.String(""), 1}, paged{wrapperspb.String(""), 2})
}

func TestCyclicMessageIsRefused(t *testing.T) {
	list := new(structpb.ListValue)
	list.Values = append(list.Values, structpb.NewListValue(list))
	wantInvalid(t, errOf(must(NewKeys[*structpb.ListValue]()).Append(nil, list)), "cyclic")
}

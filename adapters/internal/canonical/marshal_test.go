package canonical

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// everyKind returns a message with a field of each kind, whose numbers fall as they are declared.
func everyKind() proto.Message {
	var fields, values string
	for i, kind := range []string{"INT32", "INT64", "SINT32", "SINT64", "SFIXED32", "SFIXED64", "FLOAT", "DOUBLE", "UINT32", "UINT64", "FIXED32", "FIXED64", "BOOL"} {
		fields += fmt.Sprintf(`field { name: "f%d" number: %d type: TYPE_%s }`, i, 40-i, kind)
		value := "-3"
		if i >= 8 {
			value = "1"
		}
		values += fmt.Sprintf("f%d: %s ", i, value)
	}
	var file descriptorpb.FileDescriptorProto
	must(0, prototext.Unmarshal([]byte(`name: "m.proto" enum_type { name: "E" value { name: "LOW" number: -1 } }
		message_type { name: "M" `+fields+`
			field { name: "text" number: 7 type: TYPE_STRING }
			field { name: "data" number: 6 type: TYPE_BYTES }
			field { name: "level" number: 5 type: TYPE_ENUM type_name: ".E" }
			field { name: "packed" number: 4 type: TYPE_SINT32 label: LABEL_REPEATED options { packed: true } }
			field { name: "list" number: 3 type: TYPE_MESSAGE type_name: ".M" label: LABEL_REPEATED }
			field { name: "group" number: 2 type: TYPE_GROUP type_name: ".M.Group" }
			field { name: "counts" number: 1 type: TYPE_MESSAGE type_name: ".M.CountsEntry" label: LABEL_REPEATED }
			nested_type { name: "Group" field { name: "n" number: 1 type: TYPE_INT32 } }
			nested_type { name: "CountsEntry" options { map_entry: true }
				field { name: "key" number: 1 type: TYPE_SINT32 } field { name: "value" number: 2 type: TYPE_STRING } } }`), &file))
	message := dynamicpb.NewMessage(must(protodesc.NewFile(&file, nil)).Messages().Get(0))
	must(0, prototext.Unmarshal([]byte(values+`text: "é" data: "\x00" level: LOW packed: [2, -1] list: [{text: "b"}, {}] Group { n: 1 }
		counts: [{key: 10 value: "c"}, {key: 9 value: "b"}, {key: -1 value: ""}]`), message))
	return message
}

func TestTheFormNeverChangesAndDecodesToTheMessage(t *testing.T) {
	const released = "0a04080112000a0508121201620a050814120163130801141a033a01621a002202040128ffffffffffffffffff013201003a02c3a9" +
		"e00101e9010100000000000000f50101000000f80101800201890200000000000008c09502000040c09902fdffffff" +
		"ffffffffa502fdffffffa80205b00205b802fdffffffffffffffff01c002fdffffffffffffffff01"
	message := everyKind()
	form, decoded := Marshal(message), message.ProtoReflect().New().Interface()
	if got := hex.EncodeToString(form); got != released {
		t.Errorf("stored fingerprints would no longer match: got %s", got)
	}
	if err := proto.Unmarshal(form, decoded); err != nil || !proto.Equal(decoded, message) {
		t.Errorf("it decodes to %v, %v", decoded, err)
	}
}

func TestAServiceThatKnowsNoFieldAgrees(t *testing.T) {
	form, blind := Marshal(everyKind()), new(emptypb.Empty)
	const size = 12 // That of the last field, which is sent first.
	moved := append(bytes.Clone(form[len(form)-size:]), form[:len(form)-size]...)
	must(0, proto.Unmarshal(moved, blind))
	if got := Marshal(blind); !bytes.Equal(got, form) {
		t.Errorf("got %x, want %x", got, form)
	}
}

func TestAMapInsideAnAnyHasOneForm(t *testing.T) {
	order := must(structpb.NewStruct(map[string]any{"a": 1, "b": 2, "c": 3, "d": 4}))
	pack := func() []byte { return Marshal(must(anypb.New(must(anypb.New(order))))) }
	for first, tries := pack(), 40; tries > 0; tries-- {
		if again := pack(); !bytes.Equal(again, first) {
			t.Fatalf("got %x and %x", first, again)
		}
	}
}

func TestAnAnyThatCannotBeOpenedKeepsItsBytes(t *testing.T) {
	deep := must(anypb.New(wrapperspb.Bool(true)))
	for range 2 * maxAnyDepth {
		deep = must(anypb.New(deep))
	}
	for _, message := range []*anypb.Any{
		deep, {TypeUrl: "x/no.Such", Value: []byte("?")}, {TypeUrl: "x/google.protobuf.Struct", Value: []byte{0xff}},
	} {
		if got, want := Marshal(message), must(proto.Marshal(message)); !bytes.Equal(got, want) {
			t.Errorf("got %x, want %x", got, want)
		}
	}
}

func TestEveryNaNIsOne(t *testing.T) {
	if a, b := Marshal(wrapperspb.Double(math.NaN())), Marshal(wrapperspb.Double(math.Float64frombits(0xfff8000000000007))); !bytes.Equal(a, b) {
		t.Errorf("got %x and %x", a, b)
	}
}

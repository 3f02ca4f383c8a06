package memsize_test

import (
	"crypto/elliptic"
	"net/netip"
	"reflect"
	"testing"
	"unique"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/gofeaturespb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/keyactor/keyactor/internal/memsize"
)

func TestAMessageIsCountedWithoutItsDescriptors(t *testing.T) {
	for name, build := range map[string]func() proto.Message{
		"flat": func() proto.Message { return timestamppb.Now() },
		"nested": func() proto.Message {
			s, _ := structpb.NewStruct(map[string]any{"a": text(100), "b": []any{1, text(50)}})
			return s
		},
		"extended": func() proto.Message {
			features := new(descriptorpb.FeatureSet)
			proto.SetExtension(features, gofeaturespb.E_Go, &gofeaturespb.GoFeatures{LegacyUnmarshalJsonEnum: new(true)})
			return features
		},
		"dynamic": func() proto.Message {
			m := dynamicpb.NewMessage(wrapperspb.String("").ProtoReflect().Descriptor())
			m.Set(m.Descriptor().Fields().Get(0), protoreflect.ValueOfString(text(4000)))
			return m
		},
	} {
		const count = 2000
		proto.Size(build()) // The first use builds what is shared.
		before := liveHeap()
		messages := sliceOf(count, func(int) proto.Message {
			m := build()
			proto.Size(m) // A message points to its descriptors once it has been used.
			return m
		})
		each := (liveHeap() - before) / count
		if estimate := float64(memsize.Of(messages[0])); estimate < each/2 || estimate > 2*each {
			t.Errorf("a %s message holds %.0f bytes, and is estimated at %.0f", name, each, estimate)
		}
	}
}

func TestWhatAProcessSharesIsNotCharged(t *testing.T) {
	message := timestamppb.Now().ProtoReflect()
	for _, shared := range []any{
		message.Descriptor(), message.Type(), gofeaturespb.E_Go, reflect.TypeFor[user](), reflect.ValueOf(1),
		unique.Make(text(1000)), netip.MustParseAddr("fe80::1%" + text(1000)), elliptic.P256(),
	} {
		if size := memsize.Of(shared); size > 48 {
			t.Errorf("a %T is estimated at %d bytes", shared, size)
		}
	}
}

package codec

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"math"
	"net/netip"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

func TestUnexportedFieldsComeBack(t *testing.T) {
	type response struct {
		Body  string
		took  *time.Duration
		raw   map[string][]byte
		score float64
	}
	wantRestored(t, response{}, response{"a", new(time.Second), map[string][]byte{"b": {}}, 0.5})
	if back := restored(t, response{score: math.Copysign(0, -1)}); !math.Signbit(back.score) {
		t.Error("a negative zero lost its sign")
	}
}

func TestMoreZeroFieldsThanMayBeLeftOutComeBack(t *testing.T) {
	type sparse struct{ spare [1 << 20]byte }
	if back := restored(t, make([]sparse, 65)); len(back) != 65 || back[64].spare[0] != 0 {
		t.Errorf("%d elements came back", len(back))
	}
}

// level is known by its address, which only its unmarshaler can give it.
type level struct{ name *string }

var levelHigh = level{new("high")}

func (l level) MarshalJSON() ([]byte, error) { return json.Marshal(l.name) }
func (l *level) UnmarshalJSON([]byte) error  { *l = levelHigh; return nil }

// greeter has a function, which its unmarshaler makes anew. Its marshaler hides a secret.
type greeter struct {
	Name  string
	greet func() string
}

func (g greeter) MarshalJSON() ([]byte, error) {
	return json.Marshal(strings.ReplaceAll(g.Name, secret, "***"))
}

func (g *greeter) UnmarshalJSON(text []byte) error {
	g.greet = func() string { return "hello " + g.Name }
	return json.Unmarshal(text, &g.Name)
}

func TestAJSONPairIsUsedOnlyWhereItLosesNothing(t *testing.T) {
	if back := restored(t, levelHigh); back != levelHigh {
		t.Error("the unmarshaler was not used")
	}
	wantRestored(t, level{}, level{new("low")})

	if got := restored(t, greeter{"ada", func() string { return "" }}).greet(); got != "hello ada" {
		t.Errorf("got %q", got)
	}
	wantInvalid(t, errOf(must(NewValues[greeter]()).Marshal(greeter{secret, func() string { return "" }})), "at greet:")
}

func TestInterfacesKeepAnyTypeOfTheProgram(t *testing.T) {
	type local struct{ n int }
	wantRestored[any](t, named(1), time.March, local{1}, &local{2}, []*local{nil, {}}, (*local)(nil),
		map[string]any{"at": netip.IPv6Loopback(), "by": map[word]box[any]{{"a"}: {local{3}}}})
	wantRestored[error](t, nil, &fs.PathError{Op: "open", Err: syscall.ENOENT})
	wantRestored[fmt.Stringer](t, time.Second)
	if got := must(must(NewKeys[any]()).Decode([]byte(keyOf[any](t, local{4})))); got != (local{4}) {
		t.Errorf("an argument came back as %#v", got)
	}
}

func TestAChangedTypeInAnInterfaceIsAnError(t *testing.T) {
	type before struct{ Wait int64 }
	type behind struct{ Wait time.Duration }
	values := must(NewValues[any]())
	data := string(must(values.Marshal(before{30})))
	data = strings.Replace(data, typeName(reflect.TypeFor[before]()), typeName(reflect.TypeOf(behind{})), 1)
	wantError(t, errOf(values.Unmarshal([]byte(data))), "codec.behind has changed")
}

func TestATypeWhoseMethodsTheLinkerDroppedIsUnknown(t *testing.T) {
	output, err := exec.Command("go", "run", "./"+filepath.Join("testdata", "unboxed")).CombinedOutput()
	if want := "main.boxed: boxed\nmain.unboxed: unknown\n"; string(output) != want {
		t.Errorf("got %s, %v", output, err)
	}
}

func TestMessagesInsideAValueComeBack(t *testing.T) {
	for _, message := range append(sampleMessages(), wrapperspb.Double(math.Copysign(0, -1))) {
		if back := restored(t, box[proto.Message]{message}); !proto.Equal(back.V, message) {
			t.Errorf("%v came back as %v", message, back.V)
		}
	}
	if back := restored(t, []*wrapperspb.BoolValue{nil, {}}); back[0] != nil || back[1] == nil {
		t.Errorf("nil and an empty message came back as %v", back)
	}
}

// sealed has a marshaler pair that the narrow rules use, because they refuse its message.
type sealed struct{ Message *wrapperspb.StringValue }

func (s sealed) MarshalText() ([]byte, error) { return []byte(s.Message.GetValue()), nil }
func (s *sealed) UnmarshalText(text []byte) error {
	s.Message = wrapperspb.String(string(text))
	return nil
}

func TestATypeThatTheNarrowRulesTakeKeepsItsBytes(t *testing.T) {
	if got := valueOf(box[sealed]{sealed{wrapperspb.String("a")}}); got != "\xa1\x61V\x61a" {
		t.Errorf("got %x", got)
	}
	type hidden struct{ n int } //nolint:unused // It is read by reflection.
	if Signature(reflect.TypeFor[hidden]()) != must(NewKeys[hidden]()).Signature() || Signature(reflect.TypeFor[box[func()]]()) != "codec.box[func()]" {
		t.Error("the signature under another codec has changed")
	}
}

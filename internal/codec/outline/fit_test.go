package outline

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"
)

type (
	cents         int64
	retryDuration time.Duration
	price         struct {
		Amount int64 `json:"amount"`
	}
	renamedPrice struct {
		Amount *cents `json:"amount,omitempty"`
	}
	retagged struct {
		Amount int64 `json:"cents"`
	}
	tree   struct{ Kids []tree }
	forest struct{ Kids []forest }

	code      struct{ text string } //nolint:unused // It is read by reflection.
	movedCode struct{ text string } //nolint:unused // It is read by reflection.
	otherCode struct{ number int }  //nolint:unused // It is read by reflection.

	// expandable is like an SDK's type, whose unmarshaler goes by the tags.
	expandable[T any] struct{ Price T }
)

func (*code) UnmarshalText([]byte) error          { return nil }
func (*movedCode) UnmarshalText([]byte) error     { return nil }
func (*otherCode) UnmarshalText([]byte) error     { return nil }
func (*expandable[T]) UnmarshalJSON([]byte) error { return nil }

func outlineOf(sample any) *Outline { return OfJSON(reflect.TypeOf(sample)) }

func TestHarmlessChangesFit(t *testing.T) {
	type wider struct {
		price
		Note string
	}
	type otherName struct {
		Total int64 `json:"AMOUNT"`
	}
	for i, test := range []struct {
		before, after any
		sameDigest    bool
	}{
		{price{}, renamedPrice{}, true}, {tree{}, &forest{}, true}, {code{}, movedCode{}, true},
		{time.Second, retryDuration(0), true}, {map[int]bool{}, map[string]bool{}, true},
		{price{}, wider{}, false}, {wider{}, price{}, false}, {price{}, otherName{}, false},
		{float32(0), 0.0, false}, {"", code{}, false}, {[2]int{}, []int{}, false},
		{struct{ Name string }{}, map[string]any{}, false}, {map[string]any{}, price{}, false}, {[]tree{}, json.RawMessage{}, false},
	} {
		before, after := outlineOf(test.before), outlineOf(test.after)
		if err := after.Check(before.Note(nil)); err != nil {
			t.Errorf("case %d: %v", i, err)
		}
		if bytes.Equal(before.Digest(), after.Digest()) != test.sameDigest {
			t.Errorf("case %d: the digests are %x and %x", i, before.Digest(), after.Digest())
		}
	}
}

func TestChangesThatAlterDecodingDoNotFit(t *testing.T) {
	type pair struct{ A, B int }
	type swapped struct {
		A int `json:"B"`
		B int `json:"A"`
	}
	type skipped struct {
		Amount int64 `json:"-"`
	}
	type quoted struct {
		Text string `json:",string"`
	}
	type shadowed struct {
		price
		Wait time.Duration `json:"amount"`
	}
	for i, test := range []struct {
		before, after any
		want          string
	}{
		{price{}, retagged{}, `at Amount: the field was stored as "amount"`},
		{[]expandable[price]{}, []expandable[retagged]{}, "at [].Price.Amount:"},
		{price{}, struct{ Total int64 }{}, "Amount is gone, and Total is new"},
		{price{}, struct{ Inner price }{}, "Inner is new"},
		{pair{}, swapped{}, "at A:"}, {price{}, skipped{}, "at Amount:"}, {price{}, shadowed{}, "at Amount:"},
		{int64(0), time.Second, "int is read as time.Duration"}, {retryDuration(0), 0, "time.Duration is read as int"},
		{map[int64]bool{}, map[time.Duration]bool{}, "at [key]:"}, {[]any{}, []time.Duration{}, "at []:"},
		{price{}, map[string]time.Duration{}, "at Amount:"}, {time.May, time.Monday, "time.Month is read as time.Weekday"},
		{int64(0), 0.0, "int is read as float64"}, {price{}, map[string]any{}, "at Amount:"},
		{0.0, float32(0), "float32"}, {"", []byte{}, "bytes"}, {[]int{}, [2]int{}, "length"},
		{struct{ Text string }{}, quoted{}, "quoted"}, {code{}, otherCode{}, "code is read as otherCode"},
	} {
		before, after := outlineOf(test.before), outlineOf(test.after)
		if err := after.Check(before.Note(nil)); !errors.Is(err, errChanged) || !strings.Contains(err.Error(), test.want) {
			t.Errorf("case %d: got %v, want %q", i, err, test.want)
		}
		if bytes.Equal(before.Digest(), after.Digest()) {
			t.Errorf("case %d has one digest", i)
		}
	}
}

// wide is a struct whose outline is too large to store whole, with the given fields first.
func wide(first ...reflect.StructField) reflect.Type {
	var many []reflect.StructField
	for i := range 200 {
		many = append(many, reflect.StructField{Name: "Field" + hex.EncodeToString([]byte{byte(i)}), Type: reflect.TypeFor[int]()})
	}
	return reflect.StructOf(append(first, reflect.StructField{Name: "Many", Type: reflect.PointerTo(reflect.StructOf(many))}))
}

func TestALargeOutlineIsCutDownToTheValue(t *testing.T) {
	field := func(name string, sample any) reflect.StructField {
		return reflect.StructField{Name: name, Type: reflect.TypeOf(sample)}
	}
	stored := wide(field("Set", map[string][]*price{}), field("Zero", 0))
	value := reflect.New(stored)
	value.Elem().Field(0).Set(reflect.ValueOf(map[string][]*price{"a": {nil, {1}}}))
	note := OfJSON(stored).Note(value.Interface())
	if len(note) > 200 {
		t.Errorf("the note has %d bytes", len(note))
	}
	if err := OfJSON(wide(field("Set", map[string][]price{}), field("Zero", time.Second))).Check(note); err != nil {
		t.Errorf("a change of a field that was zero: %v", err)
	}
	if err := OfJSON(wide(field("Set", map[string][]retagged{}), field("Zero", 0))).Check(note); !errors.Is(err, errChanged) {
		t.Errorf("a change of a field that was set: %v", err)
	}
}

func TestJSONWithoutANoteIsCheckedByItsMembers(t *testing.T) {
	for text, want := range map[string][2]bool{ // whether it passes, loosely and exactly
		`[{"amount":3}]`:           {true, true},
		`[{"Amount":3},null]`:      {true, true},
		`[{"amount":3,"old":[1]}]`: {true, false},
		`[{}]`:                     {true, false},
		`[{"cents":0}]`:            {true, false},
		`[{"cents":3}]`:            {false, false},
	} {
		o := outlineOf([]price{})
		if got := [2]bool{o.CheckJSON([]byte(text), false) == nil, o.CheckJSON([]byte(text), true) == nil}; got != want {
			t.Errorf("%s: got %v, want %v", text, got, want)
		}
	}
	if err := outlineOf(renamedPrice{}).CheckJSON([]byte(`{}`), true); err != nil {
		t.Errorf("an optional field is absent: %v", err)
	}
}

// These bytes are in users' stores. A change of them needs a new noteFormat.
func TestGoldenNoteAndItsDamage(t *testing.T) {
	note := outlineOf(map[string]price{}).Note(nil)
	if got := hex.EncodeToString(note); got != "01c925d6409fbd16bf01036d617000000200000106737472696e670000000000010673747275637400000106616d6f756e7406416d6f756e740103696e74000000" {
		t.Errorf("the note is %s", got)
	}
	other := outlineOf(map[string]any{})
	for i := range note {
		if err := other.Check(note[:i]); !errors.Is(err, errNote) {
			t.Errorf("the first %d bytes give %v", i, err)
		}
	}
	if err := other.Check(append([]byte{noteFormat + 1}, note[1:]...)); !errors.Is(err, errNote) {
		t.Errorf("a newer format gives %v", err)
	}
}

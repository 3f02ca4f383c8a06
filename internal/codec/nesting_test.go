package codec

import (
	"testing"

	"google.golang.org/protobuf/types/known/structpb"
)

// wantExactDepth takes a function that makes a value of so many levels.
func wantExactDepth[V any](t *testing.T, nest func(levels int) V) {
	t.Helper()
	values, keys := must(NewValues[V]()), must(NewKeys[V]())
	data := must(values.Marshal(nest(MaxDepth)))
	if again := must(values.Marshal(must(values.Unmarshal(data)))); string(again) != string(data) {
		t.Errorf("a %T came back changed", nest(1))
	}
	must(ToJSON(data))
	must(keys.Decode(must(keys.Append(nil, nest(MaxDepth)))))
	wantInvalid(t, errOf(values.Marshal(nest(MaxDepth+1))), "10000 levels")
	wantInvalid(t, errOf(keys.Append(nil, nest(MaxDepth+1))), "10000 levels")
}

func wrapping[V any](leaf V, wrap func(V) V) func(int) V {
	return func(levels int) V {
		value := leaf
		for range levels {
			value = wrap(value)
		}
		return value
	}
}

func TestEveryTypeHasTheSameNestingLimit(t *testing.T) {
	type list []list
	type table map[int]table
	wantExactDepth(t, chain)
	wantExactDepth(t, wrapping(nil, func(inner list) list { return list{inner} }))
	wantExactDepth(t, wrapping(nil, func(inner table) table { return table{1: inner} }))
	wantExactDepth(t, wrapping[any](1i, func(inner any) any { return []any{inner} }))
	wantExactDepth(t, wrapping[any]([]byte{1}, func(inner any) any { return map[string]any{"a": inner} }))
	wantExactDepth(t, wrapping[any](1, func(inner any) any { return &box[*any]{&inner} }))
	wantExactDepth(t, func(levels int) *structpb.Value {
		// A round is a Value, a ListValue and its list.
		value := wrapping(structpb.NewBoolValue(true), func(inner *structpb.Value) *structpb.Value {
			return structpb.NewListValue(&structpb.ListValue{Values: []*structpb.Value{inner}})
		})
		if levels <= MaxDepth {
			return value((MaxDepth - 1) / 3)
		}
		return value((MaxDepth-1)/3 + 1)
	})
}

package codec

import (
	"context"
	"errors"
	"io"
	"math/big"
	"net/netip"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"
	"unique"
	"unsafe"

	"github.com/keyactor/keyactor/store"
)

func TestUnkeyableTypesAreRefused(t *testing.T) {
	type filter struct{ Match map[string][]func() }
	wantInvalid(t, errOf(NewKeys[struct{ Filters []*filter }]()), "at Filters[].Match[][]:", "func()", "CacheKey() any")
	wantInvalid(t, errOf(NewKeys[map[chan int]int]()), "[key]", "chan int")
	wantInvalid(t, errOf(NewKeys[box[unsafe.Pointer]]()), "at V:", "unsafe.Pointer")
	wantInvalid(t, errOf(NewKeys[box[struct{ context.Context }]]()), "at V.Context:", "context")
}

func TestUnkeyableArgumentsAreRefused(t *testing.T) {
	type loop *loop
	type broken struct {
		Others []*broken
		Z      func()
	}
	ring, slice, table := chain(1), []any{secret, nil}, map[string]any{}
	var self loop
	var boxed any
	ring.Next, slice[1], table[secret], self, boxed = ring, slice, table, &self, &boxed
	wide := any(strings.Repeat(secret, 1000))
	for range 20 {
		wide = []any{wide, wide, wide, wide}
	}
	keys := must(NewKeys[any]())
	for _, test := range []struct {
		arg  any
		want string
	}{
		{ring, "cyclic"}, {slice, "cyclic"}, {table, "cyclic"}, {self, "cyclic"}, {boxed, "cyclic"},
		{chain(MaxDepth + 1), "10000 levels"},
		{wide, "67108864 bytes"}, {strings.Repeat(secret, store.MaxValueSize/6), "67108864 bytes"},
		{make([]struct{}, 1<<30), "67108864 bytes"},
		{map[string]any{secret: func() {}}, "func()"}, {t.Context(), "context"},
		{broken{}, "Z"}, {[]*broken{{}}, "Z"},
	} {
		dst, err := keys.Append([]byte("kept"), test.arg)
		if wantInvalid(t, err, test.want); string(dst) != "kept" {
			t.Errorf("%T left %.20q in dst", test.arg, dst)
		}
		if got := must(keys.Append(dst, 1)); string(got) != "kept\x01" {
			t.Errorf("after %T the key of 1 is %.20q", test.arg, got)
		}
	}
}

func TestKeySizeLimitIsExact(t *testing.T) {
	keys := must(NewKeys[[]byte]())
	if key := must(keys.Append([]byte("x"), make([]byte, store.MaxKeySize-5))); len(key) != 1+store.MaxKeySize {
		t.Errorf("the key has %d bytes", len(key)-1)
	}
	wantInvalid(t, errOf(keys.Undigested(make([]byte, store.MaxKeySize-4))), "1048576 bytes")
	must(keys.Append(nil, make([]byte, store.MaxValueSize-5)))
	wantInvalid(t, errOf(keys.Append(nil, make([]byte, store.MaxValueSize-4))), "67108864 bytes")
}

func TestArgumentsAreRebuilt(t *testing.T) {
	type arg struct {
		id     int
		prefix netip.Prefix
		Extra  any
	}
	want := arg{7, netip.MustParsePrefix("10.0.0.0/8"), map[string]any{
		"list": []any{nil, 1, int64(2), 2.0, "\xff", []byte("b"), []string{}, big.NewInt(3)},
		"time": time.Date(2024, 1, 2, 3, 4, 5, 6, time.UTC),
	}}
	got, err := must(NewKeys[arg]()).Decode([]byte(keyOf(t, want)))
	if err != nil || !reflect.DeepEqual(got, want) || got.prefix != want.prefix {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestWhatCannotBeRebuiltIsAnError(t *testing.T) {
	unlinked := reflect.Zero(reflect.ArrayOf(77, reflect.TypeFor[named]())).Interface()
	keys, key := must(NewKeys[any]()), []byte(keyOf(t, unlinked))
	wantError(t, errOf(keys.Decode(key)), "codec.named", "unknown")
	must(keys.Append(nil, unlinked))
	if got := must(keys.Decode(key)); got != unlinked {
		t.Errorf("a type that has been keyed comes back as %#v", got)
	}
	wantError(t, errOf(must(NewKeys[io.Reader]()).Decode([]byte{1})), "io.Reader")
	wantError(t, errOf(must(NewKeys[unique.Handle[int]]()).Decode([]byte(keyOf(t, unique.Make(1))))), "rebuilt")
}

func TestConcurrentFirstUse(t *testing.T) {
	arg := []any{chain(3), named(1), errors.New("x"), box[time.Time]{}}
	keys, want := must(NewKeys[any]()), keyOf[any](t, arg)
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			if key, err := keys.Append(nil, arg); string(key) != want {
				t.Errorf("got %x, %v", key, err)
			}
		})
	}
	group.Wait()
}

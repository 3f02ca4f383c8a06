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
	wantInvalid(t, errOf(NewKeys[box[context.Context]]()), "at V:", "context")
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
	wide := any(secret)
	for range 20 {
		wide = []any{wide, wide, wide, wide}
	}
	keys := must(NewKeys[any]())
	for _, test := range []struct {
		arg  any
		want string
	}{
		{ring, "cyclic"}, {slice, "cyclic"}, {table, "cyclic"}, {self, "cyclic"}, {boxed, "cyclic"},
		{chain(MaxDepth), "10000 levels"},
		{wide, "1048576 bytes"}, {strings.Repeat(secret, store.MaxKeySize/6), "1048576 bytes"},
		{make([]struct{}, 1<<30), "1048576 bytes"},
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
	wantInvalid(t, errOf(keys.Append(nil, make([]byte, store.MaxKeySize-4))))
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
	keys, key := must(NewKeys[any]()), []byte(keyOf[any](t, named(1)))
	wantError(t, errOf(keys.Decode(key)), "codec.named", "unknown")
	must(keys.Append(nil, named(2)))
	if got := must(keys.Decode(key)); got != named(1) {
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

package codec

import (
	"errors"
	"reflect"
	"testing"

	"github.com/keyactor/keyactor/messages"
)

type (
	byValue   struct{ ID, Trace int }
	byPointer struct {
		ID   int
		hook func()
	}
	constant struct{ N int }
	letter   byte
	tidied   struct{ ID, Trace int }
	endless  struct{}
	crashing struct{}

	inherits struct {
		byValue
		Page int
	}
	inheritsConstant struct {
		constant
		Page int
	}
	inheritsByPointer struct {
		*byPointer
		Page int
	}
	inheritsInterface struct {
		cacheKeyer
		Page int
	}
	inheritsTwice          struct{ inherits }
	inheritsGeneric[T any] struct {
		byValue
		Page T
	}
	overrides struct {
		byValue
		Page int
	}
	overridesByPointer struct {
		byValue
		Page int
	}
	delegates struct {
		constant
		Page int
	}
	overridesGeneric[T any] struct {
		byValue
		Page T
	}
)

func (a byValue) CacheKey() any             { return a.ID }
func (a *byPointer) CacheKey() any          { return a.ID }
func (constant) CacheKey() any              { return nil }
func (a letter) CacheKey() any              { return byte(a | 0x20) }
func (a tidied) CacheKey() any              { a.Trace = 0; return a }
func (a endless) CacheKey() any             { return []any{a} }
func (crashing) CacheKey() any              { panic(secret) }
func (a overrides) CacheKey() any           { return a.Trace }
func (a *overridesByPointer) CacheKey() any { return a.Trace }
func (a delegates) CacheKey() any           { return a.constant.CacheKey() }
func (a overridesGeneric[T]) CacheKey() any { return a.Trace }

func TestCacheKeyAloneCounts(t *testing.T) {
	wantOneKey(t, byValue{1, 1}, byValue{1, 2})
	wantOneKey(t, &byValue{1, 1}, &byValue{1, 2})
	wantOneKey(t, byPointer{1, nil}, byPointer{1, func() {}})
	wantOneKey(t, map[int][]byValue{0: {{1, 1}}}, map[int][]byValue{0: {{1, 2}}})
	wantOneKey[any](t, byPointer{1, nil}, byPointer{1, func() {}})
	wantOneKey(t, []letter("Go"), []letter("gO"))
	wantOneKey(t, tidied{1, 1}, tidied{1, 2})
	wantDistinct[any](t, 1, byValue{ID: 1}, byValue{ID: 2}, byPointer{ID: 1}, tidied{ID: 1}, tidied{ID: 2})
}

func TestNilReceiversAreNotCalled(t *testing.T) {
	wantDistinct(t, nil, &byPointer{})
	wantDistinct(t, nil, &constant{})
	wantDistinct[cacheKeyer](t, nil, (*byValue)(nil), (*byPointer)(nil), inheritsByPointer{}, inheritsInterface{})
}

func TestPromotedCacheKeyCoversOnlyItsField(t *testing.T) {
	for _, with := range []func(trace, page int) any{
		func(trace, page int) any { return inherits{byValue{1, trace}, page} },
		func(trace, page int) any { return &inheritsConstant{constant{trace}, page} },
		func(_, page int) any { return inheritsByPointer{&byPointer{ID: 1}, page} },
		func(trace, page int) any { return inheritsInterface{byValue{1, trace}, page} },
		func(trace, page int) any { return inheritsTwice{inherits{byValue{1, trace}, page}} },
		func(trace, page int) any { return inheritsGeneric[int]{byValue{1, trace}, page} },
		func(trace, page int) any {
			return struct {
				byValue
				Page int
			}{byValue{1, trace}, page}
		},
	} {
		wantDistinct(t, with(1, 1), with(1, 2))
		wantOneKey(t, with(1, 1), with(2, 1))
	}
}

func TestOverridingCacheKeyCoversAll(t *testing.T) {
	for _, with := range []func(trace, page int) any{
		func(trace, page int) any { return overrides{byValue{1, trace}, page} },
		func(trace, page int) any { return overridesByPointer{byValue{1, trace}, page} },
		func(trace, page int) any { return overridesGeneric[int]{byValue{1, trace}, page} },
	} {
		wantOneKey(t, with(1, 1), with(1, 2))
		wantDistinct(t, with(1, 1), with(2, 1))
	}
	wantOneKey(t, delegates{Page: 1}, delegates{Page: 2})
}

func TestFaultyCacheKey(t *testing.T) {
	keys := must(NewKeys[any]())
	wantInvalid(t, errOf(keys.Append(nil, endless{})), "cyclic", "CacheKey()")
	err := errOf(keys.Append(nil, crashing{}))
	wantInvalid(t, err, "crashing.CacheKey panicked")
	if crash, ok := errors.AsType[*messages.CrashError](err); !ok || crash.Value != secret {
		t.Errorf("%v does not carry the panic", err)
	}
}

func TestArgsHoldWhatTheKeyLeavesOut(t *testing.T) {
	keys, arg := must(NewKeys[[]byValue]()), []byValue{{1, 2}}
	if got := must(keys.Decode(keys.Args(arg))); !keys.Custom() || !reflect.DeepEqual(got, arg) {
		t.Errorf("Custom is %v, and Args holds %v", keys.Custom(), got)
	}
	wantError(t, errOf(keys.Decode([]byte(keyOf(t, arg)))), "only the result of codec.byValue.CacheKey")

	plain, open := must(NewKeys[link]()), must(NewKeys[any]())
	if plain.Custom() || !open.Custom() {
		t.Errorf("Custom is %v for a plain struct and %v for an interface", plain.Custom(), open.Custom())
	}
	for i, args := range [][]byte{plain.Args(link{}), keys.Args(nil), open.Args(1), open.Args(byPointer{})} {
		if args != nil {
			t.Errorf("case %d has Args %x", i, args)
		}
	}
}

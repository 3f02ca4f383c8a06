package codec

import (
	"context"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/store"
)

func TestAnArgumentTooLargeForAKeyIsKeyedByItsDigest(t *testing.T) {
	keys, large := must(NewKeys[string]()), strings.Repeat("a", store.MaxKeySize)
	wantDistinct(t, large, large+"a", large[1:]+"b")
	key := []byte(keyOf(t, large))
	if got := string(must(ToJSON(key))); got != `{"$sha256":"8d124221d91d7e92563f5c8c0292ad4a866c7d7e8e4ce24c8a86aab71c046d24"}` {
		t.Errorf("the key is %s", got)
	}
	wantError(t, errOf(keys.Decode(key)))
	if args := keys.Args(large); len(args) > 1000 || must(keys.Decode(args)) != large {
		t.Errorf("the argument is stored in %d bytes, or does not come back", len(args))
	}
	if args := keys.Args(large[:store.MaxKeySize-5]); args != nil {
		t.Errorf("an argument that is its own key is stored again, in %d bytes", len(args))
	}
}

type prompt struct{ ID, Text string }

func (p prompt) CacheKey() any { return p.ID }

func TestLargeArgumentsAreCompressed(t *testing.T) {
	keys := must(NewKeys[prompt]())
	for size, packed := range map[int]bool{payload.PackedKeySize - 100: false, payload.PackedKeySize: true} {
		arg := prompt{"a", strings.Repeat("x", size)}
		args := keys.Args(arg)
		if len(args) < size != packed || must(keys.Decode(args)) != arg || string(must(ToJSON(args))) != `{"ID":"a","Text":"`+arg.Text+`"}` {
			t.Errorf("%d bytes are stored in %d, or do not come back", size, len(args))
		}
	}
	args := keys.Args(prompt{"a", strings.Repeat("x", payload.PackedKeySize)})
	args[len(args)-1]++
	wantError(t, errOf(keys.Decode(args)), "damaged")
}

func TestAContextInAFieldIsNoPartOfTheKey(t *testing.T) {
	type params struct {
		Context context.Context
		ID      int
	}
	wantOneKey(t, params{nil, 1}, params{t.Context(), 1})
	wantDistinct(t, params{nil, 1}, params{nil, 2})
}

package codec

import (
	"encoding/hex"
	"errors"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/keyactor/keyactor/messages"
)

// tester is what testing.T and rapid.T have in common.
type tester interface {
	Helper()
	Fatalf(string, ...any)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func zone(name string) *time.Location { return must(time.LoadLocation(name)) }

func unhex(text string) []byte { return must(hex.DecodeString(text)) }

// keyOf uses a new Keys each time, as another process would.
func keyOf[A any](t tester, arg A) string {
	t.Helper()
	key, err := must(NewKeys[A]()).Append(nil, arg)
	if err == nil {
		_, err = ToJSON(key) // which has a CBOR library check the form
	}
	if err != nil {
		t.Fatalf("key of %T: %v", arg, err)
	}
	return string(key)
}

func wantDistinct[A any](t *testing.T, args ...A) {
	t.Helper()
	seen := map[string]int{}
	for i, arg := range args {
		key := keyOf(t, arg)
		if j, ok := seen[key]; ok {
			t.Errorf("arguments %d and %d share the key %s", j, i, must(ToJSON([]byte(key))))
		}
		seen[key] = i
	}
}

func wantOneKey[A any](t *testing.T, args ...A) {
	t.Helper()
	for i, arg := range args {
		if first, key := keyOf(t, args[0]), keyOf(t, arg); key != first {
			t.Errorf("argument %d has the key %s, want %s", i, must(ToJSON([]byte(key))), must(ToJSON([]byte(first))))
		}
	}
}

func wantError(t *testing.T, err error, words ...string) {
	t.Helper()
	if err == nil {
		t.Errorf("no error, want one with %q", words)
		return
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Errorf("%q lacks %q", err, word)
		}
	}
	if strings.Contains(err.Error(), secret) || len(err.Error()) > 600 {
		t.Errorf("the error holds data or is too long: %.700s", err)
	}
}

func wantInvalid(t *testing.T, err error, words ...string) {
	t.Helper()
	if wantError(t, err, words...); !errors.Is(err, messages.ErrInvalid) {
		t.Errorf("%v is not ErrInvalid", err)
	}
}

func errOf[T any](_ T, err error) error { return err }

// secret stands for data, which no error may show.
const secret = "hunter2"

type link struct {
	N    int
	Next *link
}

func chain(n int) (first *link) {
	for i := range n {
		first = &link{i, first}
	}
	return first
}

package cursor

import (
	"bytes"
	"errors"
	"net/url"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/internal/sortkey"
	"github.com/keyactor/keyactor/messages"
)

const secret = "0123456789abcdef"

var books = []byte("books")

func newCodec(t testing.TB, name, secret string) *Codec {
	t.Helper()
	c, err := New(name, []byte(secret))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func plainAndSealed(t *testing.T, test func(t *testing.T, secret string)) {
	t.Run("plain", func(t *testing.T) { test(t, "") })
	t.Run("sealed", func(t *testing.T) { test(t, secret) })
}

func wantRefused(t *testing.T, c *Codec, filter []byte, cursor string) {
	t.Helper()
	if place, err := c.Decode(filter, cursor); !errors.Is(err, messages.ErrInvalidCursor) {
		t.Fatalf("%.80q gives %q, %v; want ErrInvalidCursor", cursor, place, err)
	}
}

func TestACursorWorksInAnotherCodecOfTheSameName(t *testing.T) {
	plainAndSealed(t, func(t *testing.T, secret string) {
		for _, place := range []string{sortkey.First, sortkey.Last, "\xfb\xff\x00", strings.Repeat("\xfe", sortkey.MaxPlaceSize)} {
			cursor := newCodec(t, "shop", secret).Encode(books, place)
			if cursor == "" || url.QueryEscape(cursor) != cursor {
				t.Errorf("%q is not URL-safe", cursor)
			}
			if got, err := newCodec(t, "shop", secret).Decode(books, cursor); got != place || err != nil {
				t.Errorf("a place of %d bytes comes back with %d, %v", len(place), len(got), err)
			}
		}
	})
}

// Clients hold cursors across an upgrade.
func TestTheFormatsAreFixed(t *testing.T) {
	for secret, want := range map[string]string{"": "ASEHAOnXTWjbh_Jm", secret: "AhbxjWkwhdBZ7CSKLI8gRZE95tCx2tr60dkRWVu87vE"} {
		if got := newCodec(t, "shop", secret).Encode(books, "\x21\x07\x00"); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestAnyDamageIsRefused(t *testing.T) {
	plainAndSealed(t, func(t *testing.T, secret string) {
		c := newCodec(t, "shop", secret)
		cursor := c.Encode(books, "some place")
		for i := range len(cursor) {
			wantRefused(t, c, books, cursor[:i])
			for b := range 256 {
				other := string([]byte{byte(b)})
				wantRefused(t, c, books, cursor[:i+1]+other+cursor[i+1:])
				if byte(b) != cursor[i] {
					wantRefused(t, c, books, cursor[:i]+other+cursor[i+1:])
				}
			}
		}
		wantRefused(t, c, books, c.Encode(books, strings.Repeat("x", sortkey.MaxPlaceSize+1)))
		wantRefused(t, c, books, strings.Repeat("A", 1<<20))
	})
}

func TestACursorMadeForSomethingElseIsRefused(t *testing.T) {
	plainAndSealed(t, func(t *testing.T, own string) {
		cursor := newCodec(t, "shop", own).Encode(books, "place")
		wantRefused(t, newCodec(t, "shop", own), []byte("games"), cursor)
		wantRefused(t, newCodec(t, "blog", own), books, cursor)
		for _, other := range []string{"", secret, secret + "!"} {
			if other != own {
				wantRefused(t, newCodec(t, "shop", other), books, cursor)
			}
		}
	})
}

func TestASealHidesThePlaceAndNeverSharesANonce(t *testing.T) {
	c, nonces := newCodec(t, "shop", secret), map[string]bool{}
	for _, in := range [][2]string{{"a", "bsalary"}, {"ab", "salary"}, {"a", "salary"}, {"b", "salary"}} {
		raw, err := text.DecodeString(c.Encode([]byte(in[0]), in[1]))
		if err != nil || bytes.Contains(raw, []byte("salary")) {
			t.Fatalf("%q, %v", raw, err)
		}
		nonces[string(raw[1:1+nonceSize])] = true
	}
	if len(nonces) != 4 {
		t.Errorf("4 cursors have %d nonces", len(nonces))
	}
}

func TestAShortSecretIsRefused(t *testing.T) {
	if _, err := New("shop", []byte("hunter2")); err == nil || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	codecs := []*Codec{newCodec(f, "shop", ""), newCodec(f, "shop", secret)}
	for _, c := range codecs {
		f.Add(books, c.Encode(books, "place"))
		f.Add([]byte{}, c.Encode(nil, "")+"\n")
	}
	f.Fuzz(func(t *testing.T, filter []byte, input string) {
		for _, c := range codecs {
			place, err := c.Decode(filter, input)
			if err == nil && c.Encode(filter, place) != input {
				t.Errorf("accepted %q, which it would not make", input)
			}
			if err != nil && !errors.Is(err, messages.ErrInvalidCursor) {
				t.Errorf("%v is not ErrInvalidCursor", err)
			}
			place = input[:min(len(input), sortkey.MaxPlaceSize)]
			if got, err := c.Decode(filter, c.Encode(filter, place)); got != place || err != nil {
				t.Errorf("%q comes back as %q, %v", place, got, err)
			}
		}
	})
}

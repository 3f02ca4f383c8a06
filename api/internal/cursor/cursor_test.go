package cursor

import (
	"bytes"
	"errors"
	"net/url"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/api/internal/sortkey"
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

// forms make the positions of each pair of versions.
var forms = map[string]func(place string) Position{
	"first":      func(place string) Position { return Position{Place: place} },
	"revised":    func(place string) Position { return Position{Place: place, Revised: true} },
	"standalone": func(place string) Position { return Position{Place: place, Revised: true, Handle: Handle{1, 15: 2}} },
}

func inEachVersion(t *testing.T, test func(t *testing.T, secret string, at func(string) Position)) {
	for name, at := range forms {
		t.Run(name+", plain", func(t *testing.T) { test(t, "", at) })
		t.Run(name+", sealed", func(t *testing.T) { test(t, secret, at) })
	}
}

func wantRefused(t *testing.T, c *Codec, filter []byte, cursor string) {
	t.Helper()
	if _, err := c.Decode(filter, cursor); !errors.Is(err, messages.ErrInvalidCursor) {
		t.Fatalf("%.80q gives %v; want ErrInvalidCursor", cursor, err)
	}
}

func TestACursorWorksInAnotherCodecOfTheSameName(t *testing.T) {
	inEachVersion(t, func(t *testing.T, secret string, at func(string) Position) {
		for _, place := range []string{sortkey.First, sortkey.Last, "\xfb\xff\x00", strings.Repeat("\xfe", sortkey.MaxPlaceSize)} {
			cursor := newCodec(t, "shop", secret).Encode(books, at(place))
			if cursor == "" || url.QueryEscape(cursor) != cursor {
				t.Errorf("%q is not URL-safe", cursor)
			}
			if got, err := newCodec(t, "shop", secret).Decode(books, cursor); got != at(place) || err != nil {
				t.Errorf("a place of %d bytes comes back with %d, %v", len(place), len(got.Place), err)
			}
		}
	})
}

// Clients hold cursors across an upgrade.
func TestTheFormatsAreFixed(t *testing.T) {
	for secret, want := range map[string]string{"": "ASEHAOnXTWjbh_Jm", secret: "AhbxjWkwhdBZ7CSKLI8gRZE95tCx2tr60dkRWVu87vE"} {
		if got := newCodec(t, "shop", secret).Encode(books, Position{Place: "\x21\x07\x00"}); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestAnyDamageIsRefused(t *testing.T) {
	inEachVersion(t, func(t *testing.T, secret string, at func(string) Position) {
		c := newCodec(t, "shop", secret)
		cursor := c.Encode(books, at("some place"))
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
		wantRefused(t, c, books, c.Encode(books, at(strings.Repeat("x", sortkey.MaxPlaceSize+1))))
		wantRefused(t, c, books, strings.Repeat("A", 1<<20))
	})
}

func TestACursorMadeForSomethingElseIsRefused(t *testing.T) {
	inEachVersion(t, func(t *testing.T, own string, at func(string) Position) {
		cursor := newCodec(t, "shop", own).Encode(books, at("place"))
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
	for _, at := range forms {
		for _, in := range [][2]string{{"a", "bsalary"}, {"ab", "salary"}, {"a", "salary"}, {"b", "salary"}, {"b", "\x04salary"}} {
			header, raw, err := c.split(nil, c.Encode([]byte(in[0]), at(in[1])))
			if err != nil || bytes.Contains(raw, []byte("salary")) {
				t.Fatalf("%q, %v", raw, err)
			}
			nonces[string(raw[len(header):][:nonceSize])] = true
		}
	}
	if len(nonces) != 15 {
		t.Errorf("15 cursors have %d nonces", len(nonces))
	}
}

func TestAHandleCannotBeWorkedOutWithoutTheSecret(t *testing.T) {
	handles := map[Handle]bool{}
	for _, in := range [][3]string{
		{"shop", "", "a"}, {"shop", "", "a"}, {"shop", secret, "a"}, {"shop", secret, "b"}, {"blog", secret, "a"}, {"shop", secret + "!", "a"},
	} {
		handles[newCodec(t, in[0], in[1]).HandleFor(in[2])] = true
	}
	if len(handles) != 6 || !handles[newCodec(t, "shop", secret).HandleFor("a")] {
		t.Errorf("6 codecs give %d handles, or two with one secret disagree", len(handles))
	}
}

// The manual states this length.
func TestTheLongestCursorIsAccepted(t *testing.T) {
	c := newCodec(t, "shop", secret)
	cursor := c.Encode(books, forms["standalone"](strings.Repeat("x", sortkey.MaxPlaceSize)))
	if _, err := c.Decode(books, cursor); err != nil || len(cursor) != 114_762 {
		t.Errorf("it has %d characters and gives %v", len(cursor), err)
	}
	if _, err := c.Decode(books, cursor+"A"); !errors.Is(err, errTooLong) {
		t.Errorf("one more gives %v", err)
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
		for _, at := range forms {
			f.Add(books, c.Encode(books, at("place")))
			f.Add([]byte{}, c.Encode(nil, at(""))+"\n")
		}
	}
	f.Fuzz(func(t *testing.T, filter []byte, input string) {
		for _, c := range codecs {
			at, err := c.Decode(filter, input)
			if err == nil && c.Encode(filter, at) != input {
				t.Errorf("accepted %q, which it would not make", input)
			}
			if err != nil && !errors.Is(err, messages.ErrInvalidCursor) {
				t.Errorf("%v is not ErrInvalidCursor", err)
			}
			at = Position{Place: input[:min(len(input), sortkey.MaxPlaceSize)]}
			if got, err := c.Decode(filter, c.Encode(filter, at)); got != at || err != nil {
				t.Errorf("%q comes back as %q, %v", at.Place, got.Place, err)
			}
		}
	})
}

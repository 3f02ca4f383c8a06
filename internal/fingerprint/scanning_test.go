package fingerprint

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestAPlainRunEndsAtTheSameByteInEveryPosition(t *testing.T) {
	for _, filler := range []byte{' ', '!', '#', ']', 0x7f, 0x80, 0xa2, 0xdc, 0xff} {
		for at := range 20 {
			for b := range 256 {
				text, want := bytes.Repeat([]byte{filler}, 20), 20
				if text[at] = byte(b); b == '"' || b == '\\' || b < ' ' {
					want = at
				}
				if got := plainRun(text); got != want {
					t.Fatalf("%q: got %d, want %d", text, got, want)
				}
			}
		}
	}
}

func TestShortAndLongListsAreSortedAlike(t *testing.T) {
	names := []string{"", "a", "aa", "ab", "b", "é", "~"}
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 500 {
		var members []string
		for i := range round % (2 * fewItems) {
			members = append(members, fmt.Sprintf(`"%s":%d`, names[random.IntN(len(names))], i))
		}
		text := "{" + strings.Join(members, ",") + "}"
		for i, member := range members {
			members[i] = strings.Replace(member, `":`, "\xff", 1) + "\xff"
		}
		name := func(member string) string { return member[:strings.IndexByte(member, endOfText)+1] }
		slices.SortStableFunc(members, func(a, b string) int { return strings.Compare(name(a), name(b)) })
		if got, _ := canonicalJSON([]byte(text)); got != "j{"+strings.Join(members, "")+"}" {
			t.Fatalf("%s became %q", text, got)
		}
	}
}

package payload

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var prose = bytes.Repeat([]byte("once per key; "), 20)

func noise(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

func roundTrip(t interface{ Errorf(string, ...any) }, raw []byte) []byte {
	stored, packErr := Pack(raw)
	back, err := Unpack(stored)
	if err := errors.Join(packErr, err); err != nil || !bytes.Equal(back, raw) {
		t.Errorf("%d bytes came back as %d: %v", len(raw), len(back), err)
	}
	if RawSize(stored) != int64(len(raw)) || len(stored) > len(raw)+headerSize {
		t.Errorf("%d bytes are stored in %d, with RawSize %d", len(raw), len(stored), RawSize(stored))
	}
	return stored
}

func TestAnyBytesComeBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		roundTrip(t, bytes.Repeat(rapid.SliceOf(rapid.Byte()).Draw(t, "part"), rapid.IntRange(0, 9000).Draw(t, "times")))
	})
}

func TestCompressesOnlyWhereItHelps(t *testing.T) {
	for _, raw := range [][]byte{prose, bytes.Repeat(prose, 5000)} {
		if stored := roundTrip(t, raw); len(stored) > len(raw)/4 {
			t.Errorf("%d bytes of prose are stored in %d", len(raw), len(stored))
		}
	}
	for _, raw := range [][]byte{nil, prose[:minCompressedSize-1], noise(200), noise(300_000)} {
		if stored := roundTrip(t, raw); !bytes.Equal(stored[headerSize:], raw) {
			t.Errorf("%d bytes are not stored as they are", len(raw))
		}
	}
}

func TestSizeLimit(t *testing.T) {
	raw := make([]byte, store.MaxValueSize+1)
	if _, err := Pack(raw); !errors.Is(err, messages.ErrInvalid) {
		t.Errorf("one byte past the limit: %v", err)
	}
	roundTrip(t, raw[1:])
}

func TestResultOutlivesTheStoredBytes(t *testing.T) {
	stored := roundTrip(t, []byte("abc"))
	raw, _ := Unpack(stored)
	if clear(stored); string(raw) != "abc" {
		t.Errorf("got %q", raw)
	}
}

func TestWorksInAndOutOfBubbles(t *testing.T) {
	herd := func(t *testing.T) {
		var group sync.WaitGroup
		for range 8 {
			group.Go(func() { roundTrip(t, prose); roundTrip(t, bytes.Repeat(prose, 600)) })
		}
		group.Wait()
	}
	synctest.Test(t, herd)
	herd(t)
	synctest.Test(t, herd)
}

func TestGoldenBytes(t *testing.T) {
	if got := hex.EncodeToString(roundTrip(t, []byte("abc"))); got != "0100000000037bd6ab1f616263" {
		t.Errorf("plain payload is %s", got)
	}
	// Another version of zstd may write other bytes, but must read these.
	stored, _ := hex.DecodeString("010100000118bfadd93628b52ffd40001800b50000706f6e636520706572206b65793b2001540e042c0711")
	if raw, err := Unpack(stored); err != nil || !bytes.Equal(raw, prose) {
		t.Errorf("compressed payload is %q, %v", raw, err)
	}
}

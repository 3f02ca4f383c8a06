package payload

import (
	"bytes"
	"encoding/hex"
	"testing"

	"github.com/keyactor/keyactor/store"
)

func TestANoteIsKeptAndAPlainZstdReaderPassesOverIt(t *testing.T) {
	for _, raw := range [][]byte{{}, {1}, noise(minCompressedSize - 1), noise(minCompressedSize), noise(300_000), prose} {
		stored, _ := PackNoted(raw, []byte("note"))
		if back, err := Unpack(stored); err != nil || !bytes.Equal(back, raw) || string(Note(stored)) != "note" {
			t.Errorf("%d bytes came back as %d with the note %q: %v", len(raw), len(back), Note(stored), err)
		}
		if back, err := decompress(stored[headerSize:], len(raw)); err != nil || !bytes.Equal(back, raw) {
			t.Errorf("zstd read %d bytes as %d: %v", len(raw), len(back), err)
		}
		if plain, _ := Pack(raw); Note(plain) != nil {
			t.Errorf("%d bytes have a note that was not given", len(raw))
		}
	}
}

func TestTheLargestValueIsStoredWithoutItsNote(t *testing.T) {
	if stored, err := PackNoted(noise(store.MaxValueSize), []byte("note")); len(stored) != headerSize+store.MaxValueSize {
		t.Errorf("it takes %d bytes: %v", len(stored), err)
	}
}

// These bytes are in users' stores.
func TestGoldenNote(t *testing.T) {
	stored, _ := PackNoted([]byte("v"), []byte("n"))
	if got := hex.EncodeToString(stored[headerSize:]); got != "502a4d18"+"01000000"+"6e"+"28b52ffd2001"+"090000"+"76" {
		t.Errorf("got %s", got)
	}
}

package payload

import (
	"bytes"
	"encoding/binary"
	"errors"
	"runtime"
	"slices"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/keyactor/keyactor/store"
)

// sealed makes a payload with a right checksum, whatever else it holds.
func sealed(method byte, size uint32, body []byte) []byte {
	stored := slices.Concat(binary.BigEndian.AppendUint32([]byte{version, method}, size), make([]byte, 4), body)
	binary.BigEndian.PutUint32(stored[checksumAt:], checksum(stored))
	return stored
}

func wantError(t *testing.T, stored []byte, want error) {
	t.Helper()
	if raw, err := Unpack(stored); raw != nil || !errors.Is(err, want) {
		t.Errorf("Unpack(%.40x) gives %d bytes and %v, want %v", stored, len(raw), err, want)
	}
}

func TestEveryFlipCutAndAdditionIsDetected(t *testing.T) {
	for _, raw := range [][]byte{nil, []byte("abc"), prose} {
		stored := roundTrip(t, raw)
		wantError(t, append(bytes.Clone(stored), 0), ErrDamaged)
		for i := range stored {
			wantError(t, stored[:i], ErrDamaged)
			for bit := range 8 {
				damaged := bytes.Clone(stored)
				if damaged[i] ^= 1 << bit; damaged[versionAt] > version {
					wantError(t, damaged, ErrNewerFormat)
				} else {
					wantError(t, damaged, ErrDamaged)
				}
			}
		}
	}
}

func TestHeaderMustMatchBody(t *testing.T) {
	frame, size := roundTrip(t, prose)[headerSize:], uint32(len(prose))
	for _, stored := range [][]byte{
		sealed(methodPlain, 4, []byte("abc")),
		sealed(7, 3, []byte("abc")),
		sealed(methodZstd, size-1, frame),
		sealed(methodZstd, size+1, frame),
		sealed(methodZstd, size, slices.Concat(frame, frame)),
		sealed(methodZstd, store.MaxValueSize+1, frame),
	} {
		wantError(t, stored, ErrDamaged)
	}
}

func TestDecompressionStopsAtTheStatedSize(t *testing.T) {
	var frame bytes.Buffer
	stream, _ := zstd.NewWriter(&frame, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(windowSize))
	_, err := stream.Write(make([]byte, 16<<20)) // a stream does not tell its size ahead
	if err := errors.Join(err, stream.Close()); err != nil {
		t.Fatal(err)
	}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	wantError(t, sealed(methodZstd, 100, frame.Bytes()), ErrDamaged)
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; used > 2<<20 {
		t.Errorf("allocated %d bytes", used)
	}
}

func FuzzUnpack(f *testing.F) {
	f.Add(byte(methodZstd), uint16(len(prose)), roundTrip(f, prose)[headerSize:])
	f.Add(byte(methodPlain), uint16(3), []byte("abc"))
	f.Fuzz(func(t *testing.T, method byte, size uint16, body []byte) {
		roundTrip(t, body)
		raw, err := Unpack(sealed(method, uint32(size), body))
		if err == nil && len(raw) != int(size) || err != nil && !errors.Is(err, ErrDamaged) {
			t.Errorf("%d bytes for a stated %d, %v", len(raw), size, err)
		}
	})
}

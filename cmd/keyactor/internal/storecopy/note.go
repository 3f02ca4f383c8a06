package storecopy

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/keyactor/keyactor/store"
)

// A stamp leaves out hits and the lease, which change without a write.
type stamp [16]byte

// stampOf is stored in notes, so it changes only with noteFormat. It counts the
// committed receipts, since a step commits without a write of its request.
func stampOf(c *store.Copy) stamp {
	text := fmt.Appendf(nil, "%d %d %t %d %d %d %d ", c.Kind, uint8(c.State), c.Resumable, c.CreatedAt.UnixMicro(), c.ArgsSize, c.ValueSize, committed(c))
	sum := sha256.Sum256(append(text, c.Token...))
	return stamp(sum[:])
}

func committed(c *store.Copy) (n int) {
	for _, receipt := range c.Receipts {
		if receipt.Committed {
			n++
		}
	}
	return n
}

// A source is the digest of a FROM's location.
type source [8]byte

func sourceOf(location string) source {
	sum := sha256.Sum256([]byte(location))
	return source(sum[:])
}

// A note is stored as these fields, in big-endian order. The zero note is none.
type note struct {
	Format uint8
	Source source
	Stamp  stamp
	// ExpiresAt is the record's, in Unix microseconds; zero is never.
	ExpiresAt int64
}

const noteFormat = 1

func noteOf(from source, c *store.Copy) []byte {
	n := note{Format: noteFormat, Source: from, Stamp: stampOf(c)}
	if !c.ExpiresAt.IsZero() {
		n.ExpiresAt = c.ExpiresAt.UnixMicro()
	}
	packed, _ := binary.Append(nil, binary.BigEndian, &n) // Its size is fixed.
	return packed
}

func readNote(packed []byte) (n note, err error) {
	if len(packed) == 0 {
		return n, nil
	}
	if _, err := binary.Decode(packed, binary.BigEndian, &n); err != nil || n.Format != noteFormat {
		return n, fmt.Errorf("an earlier copy left a note of format %d, and this version of keyactor reads %d", packed[0], noteFormat)
	}
	return n, nil
}

// inForce is false if there is no note, or if expiry explains why its record is gone.
func (n *note) inForce(now time.Time) bool {
	return n.Format != 0 && (n.ExpiresAt == 0 || n.ExpiresAt > now.UnixMicro())
}

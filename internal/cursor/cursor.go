package cursor

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"

	"github.com/cespare/xxhash/v2"

	"github.com/keyactor/keyactor/internal/sortkey"
	"github.com/keyactor/keyactor/messages"
)

// The first byte of a cursor.
const (
	versionPlain  = 1
	versionSealed = 2
)

const (
	checksumSize = 8
	// MaxLength is the length of the longest cursor.
	MaxLength = ((1+sealOverhead+sortkey.MaxPlaceSize)*8 + 5) / 6
	// usualSize is the room on the stack for a cursor's bytes.
	usualSize = 96
)

var (
	text = base64.RawURLEncoding.Strict()

	errTooLong = refusal(fmt.Sprintf("it is longer than %d characters", MaxLength))
	errNotText = refusal("it is not URL-safe base 64")
	errVersion = refusal("its version is unknown")
	errSealed  = refusal("it is sealed, and the paginator has no Secret")
	errPlain   = refusal("it is not sealed, and the paginator has a Secret")
	errForeign = refusal("it is damaged, or was made for another filter, paginator or Secret")
)

func refusal(why string) error { return fmt.Errorf("%w: %s", messages.ErrInvalidCursor, why) }

// Codec makes and reads the cursors of one paginator. It is safe for concurrent use.
type Codec struct {
	nameHash uint64
	// seal is nil without a secret.
	seal *seal
}

// New returns the codec of the named paginator. An empty secret leaves its cursors unsealed.
func New(name string, secret []byte) (*Codec, error) {
	c := &Codec{nameHash: xxhash.Sum64String(name)}
	if len(secret) == 0 {
		return c, nil
	}
	var err error
	c.seal, err = newSeal(name, secret)
	return c, err
}

// Encode returns the cursor for a place in the filter's results. Equal
// arguments give equal cursors.
func (c *Codec) Encode(filter []byte, place string) string {
	raw := make([]byte, 0, usualSize)
	if c.seal != nil {
		raw = c.seal.close(append(raw, versionSealed), filter, place)
	} else {
		raw = append(append(raw, versionPlain), place...)
		raw = binary.BigEndian.AppendUint64(raw, c.checksum(filter, raw))
	}
	return string(text.AppendEncode(make([]byte, 0, usualSize*4/3), raw))
}

// Decode returns the place in a cursor, or an error that matches [messages.ErrInvalidCursor].
func (c *Codec) Decode(filter []byte, cursor string) (place string, err error) {
	if len(cursor) > MaxLength {
		return "", errTooLong
	}
	raw, err := text.AppendDecode(make([]byte, 0, usualSize), []byte(cursor))
	// The decoder skips line breaks, which the length gives away.
	if err != nil || len(raw) == 0 || text.EncodedLen(len(raw)) != len(cursor) {
		return "", errNotText
	}
	switch version, sealing := raw[0], c.seal != nil; {
	case version == versionPlain && sealing:
		return "", errPlain
	case version == versionPlain:
		return c.verify(filter, raw)
	case version == versionSealed && sealing:
		return c.seal.open(filter, raw[1:])
	case version == versionSealed:
		return "", errSealed
	}
	return "", errVersion
}

func (c *Codec) verify(filter, raw []byte) (place string, err error) {
	end := len(raw) - checksumSize
	if end < 1 || binary.BigEndian.Uint64(raw[end:]) != c.checksum(filter, raw[:end]) {
		return "", errForeign
	}
	// Anyone can compute a checksum, and an empty page hands the place back in a cursor.
	if end-1 > sortkey.MaxPlaceSize {
		return "", errForeign
	}
	return string(raw[1:end]), nil
}

func (c *Codec) checksum(filter, body []byte) uint64 {
	var hashes [24]byte
	binary.BigEndian.PutUint64(hashes[0:], c.nameHash)
	binary.BigEndian.PutUint64(hashes[8:], xxhash.Sum64(filter))
	binary.BigEndian.PutUint64(hashes[16:], xxhash.Sum64(body))
	return xxhash.Sum64(hashes[:])
}

package cursor

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"

	"github.com/cespare/xxhash/v2"

	"github.com/keyactor/keyactor/api/internal/sortkey"
	"github.com/keyactor/keyactor/messages"
)

// The first byte of a cursor is one of these, or the next number if it is sealed.
const (
	versionFirst      = 1
	versionRevised    = 3
	versionStandalone = 5
	versionHighest    = versionStandalone + 1
)

const (
	checksumSize = 8
	// MaxLength is the length of the longest cursor.
	MaxLength = ((1+handleSize+sealOverhead+sortkey.MaxPlaceSize)*8 + 5) / 6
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

	// ErrReordered is the error for a cursor that fails [Position.Fits].
	ErrReordered = refusal("it was made when a json.Number or net.IP in its sort key was ordered as text")
)

func refusal(why string) error { return fmt.Errorf("%w: %s", messages.ErrInvalidCursor, why) }

// Position is what a cursor holds.
type Position struct {
	Place string
	// Revised is true if the place may hold a revised key. A cursor with a handle always may.
	Revised bool
	Handle  Handle
}

// Fits reports whether the place still means what it did, in a result whose keys are revised or not.
func (p Position) Fits(revised bool) bool {
	return p.Revised || !revised || !sortkey.MayHoldText(p.Place)
}

// Codec makes and reads the cursors of one paginator. It is safe for concurrent use.
type Codec struct {
	nameHash  uint64
	handleKey []byte
	// The seals are nil without a secret. The first does not cover the header and
	// the later one does, so with one key, two cursors could come to share a nonce.
	firstSeal, laterSeal *seal
}

// New returns the codec of the named paginator. An empty secret leaves its cursors unsealed.
func New(name string, secret []byte) (c *Codec, err error) {
	c = &Codec{nameHash: xxhash.Sum64String(name)}
	if len(secret) > 0 {
		if c.firstSeal, err = newSeal("keyactor cursor 2 "+name, secret); err != nil {
			return nil, err
		}
		if c.laterSeal, err = newSeal("keyactor cursor 4 "+name, secret); err != nil {
			return nil, err
		}
	}
	c.handleKey, err = handleKey(name, secret)
	return c, err
}

// Encode returns the cursor for a position in the filter's results. Equal
// arguments give equal cursors.
func (c *Codec) Encode(filter []byte, at Position) string {
	raw := append(make([]byte, 0, usualSize), versionFirst)
	if at.Handle != (Handle{}) {
		raw = append(raw, at.Handle[:]...)
		raw[0] = versionStandalone
	} else if at.Revised {
		raw[0] = versionRevised
	}
	if c.firstSeal != nil {
		raw[0]++
		seal, covered := c.sealFor(raw)
		raw = seal.close(raw, filter, covered, at.Place)
	} else {
		raw = append(raw, at.Place...)
		raw = binary.BigEndian.AppendUint64(raw, c.checksum(filter, raw))
	}
	return string(text.AppendEncode(make([]byte, 0, usualSize*4/3), raw))
}

func (c *Codec) sealFor(header []byte) (_ *seal, covered []byte) {
	if header[0] < versionRevised {
		return c.firstSeal, nil
	}
	return c.laterSeal, header
}

// Decode returns the position in a cursor, or an error that matches [messages.ErrInvalidCursor].
func (c *Codec) Decode(filter []byte, cursor string) (at Position, err error) {
	header, raw, err := c.split(make([]byte, 0, usualSize), cursor)
	if err != nil {
		return at, err
	}
	at.Revised = header[0] >= versionRevised
	copy(at.Handle[:], header[1:])
	if c.firstSeal != nil {
		seal, covered := c.sealFor(header)
		at.Place, err = seal.open(filter, covered, raw[len(header):])
	} else {
		at.Place, err = c.verify(filter, raw, len(header))
	}
	// Anyone can compute a checksum, and an empty page hands the place back in a cursor.
	if err == nil && len(at.Place) > sortkey.MaxPlaceSize {
		return Position{}, errForeign
	}
	return at, err
}

// split returns a cursor's bytes, and those at their start that hold the version and the handle.
func (c *Codec) split(room []byte, cursor string) (header, raw []byte, err error) {
	if len(cursor) > MaxLength {
		return nil, nil, errTooLong
	}
	raw, err = text.AppendDecode(room, []byte(cursor))
	// The decoder skips line breaks, which the length gives away.
	if err != nil || len(raw) == 0 || text.EncodedLen(len(raw)) != len(cursor) {
		return nil, nil, errNotText
	}
	switch version, sealed, sealing := raw[0], raw[0]%2 == 0, c.firstSeal != nil; {
	case version < versionFirst || version > versionHighest:
		return nil, nil, errVersion
	case sealing && !sealed:
		return nil, nil, errPlain
	case sealed && !sealing:
		return nil, nil, errSealed
	case version < versionStandalone:
		return raw[:1], raw, nil
	case len(raw) <= handleSize || Handle(raw[1:]) == Handle{}:
		return nil, nil, errForeign
	}
	return raw[:1+handleSize], raw, nil
}

func (c *Codec) verify(filter, raw []byte, start int) (place string, err error) {
	end := len(raw) - checksumSize
	if end < start || binary.BigEndian.Uint64(raw[end:]) != c.checksum(filter, raw[:end]) {
		return "", errForeign
	}
	return string(raw[start:end]), nil
}

func (c *Codec) checksum(filter, body []byte) uint64 {
	var hashes [24]byte
	binary.BigEndian.PutUint64(hashes[0:], c.nameHash)
	binary.BigEndian.PutUint64(hashes[8:], xxhash.Sum64(filter))
	binary.BigEndian.PutUint64(hashes[16:], xxhash.Sum64(body))
	return xxhash.Sum64(hashes[:])
}

package cursor

import (
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
)

const handleSize = 16

var errNoHandle = refusal("it was made without StandaloneCursors, so it needs its filter")

// Handle stands for a filter in a cursor. The zero Handle is none.
type Handle [handleSize]byte

// handleKey is random if there is no secret. Whoever has a handle can read the
// filter's rows, so no one may be able to work it out from the filter.
func handleKey(name string, secret []byte) ([]byte, error) {
	if len(secret) == 0 {
		secret = []byte(rand.Text())
	}
	return hkdf.Key(sha256.New, secret, nil, "keyactor handle 1 "+name, keySize)
}

// HandleFor returns the filter's handle. Codecs agree on it if they have the same name and a secret.
func (c *Codec) HandleFor(filter string) Handle {
	mac := hmac.New(sha256.New, c.handleKey)
	mac.Write([]byte(filter))
	return Handle(mac.Sum(nil))
}

// HandleIn returns the handle in a cursor. The rest can be checked only with the
// filter, by [Codec.Decode].
func (c *Codec) HandleIn(cursor string) (Handle, error) {
	header, _, err := c.split(make([]byte, 0, usualSize), cursor)
	if err != nil {
		return Handle{}, err
	}
	if len(header) == 1 {
		return Handle{}, errNoHandle
	}
	return Handle(header[1:]), nil
}

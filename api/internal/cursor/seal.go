package cursor

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash"
	"sync"
)

const (
	minSecretSize = 16
	keySize       = 32
	nonceSize     = 12
	sealOverhead  = nonceSize + 16
)

// seal encrypts and authenticates places. Its nonce is an HMAC of all that it
// covers. Random nonces would be safe for only 2^32 cursors, which a busy service
// makes in days; these repeat only where the whole cursor does.
type seal struct {
	aead    cipher.AEAD
	scratch sync.Pool
}

// sealScratch holds what the cipher's interface would force onto the heap with each call.
type sealScratch struct {
	mac           hash.Hash
	input, output []byte
}

func newSeal(purpose string, secret []byte) (*seal, error) {
	if len(secret) < minSecretSize {
		return nil, fmt.Errorf("it has %d bytes and needs at least %d", len(secret), minSecretSize)
	}
	keys, err := hkdf.Key(sha256.New, secret, nil, purpose, 2*keySize)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(keys[:keySize])
	if err != nil {
		return nil, err
	}
	s := &seal{}
	s.scratch.New = func() any { return &sealScratch{mac: hmac.New(sha256.New, keys[keySize:])} }
	s.aead, err = cipher.NewGCM(block)
	return s, err
}

// close appends the nonce and the sealed place.
func (s *seal) close(dst, filter, header []byte, place string) []byte {
	w := s.scratch.Get().(*sealScratch)
	defer s.scratch.Put(w)
	scope := w.begin(filter, header)
	w.input = append(w.input, place...)

	w.mac.Reset()
	w.mac.Write(w.input)
	nonce := w.mac.Sum(w.output[:0])[:nonceSize]
	w.output = s.aead.Seal(nonce, nonce, w.input[scope:], w.input[:scope])
	return append(dst, w.output...)
}

func (s *seal) open(filter, header, sealed []byte) (place string, err error) {
	if len(sealed) < sealOverhead {
		return "", errForeign
	}
	w := s.scratch.Get().(*sealScratch)
	defer s.scratch.Put(w)
	scope := w.begin(filter, header)
	w.input = append(w.input, sealed...)

	nonce, box := w.input[scope:scope+nonceSize], w.input[scope+nonceSize:]
	opened, err := s.aead.Open(box[:0], nonce, box, w.input[:scope])
	if err != nil {
		return "", errForeign
	}
	return string(opened), nil
}

// begin starts the input with what the seal covers beside the place, and returns
// its size. The filter comes after its length, so that it cannot run into the rest.
func (w *sealScratch) begin(filter, header []byte) int {
	w.input = append(append(binary.AppendUvarint(w.input[:0], uint64(len(filter))), filter...), header...)
	return len(w.input)
}

package engine

import (
	"crypto/rand"
	"strconv"
	"strings"
	"sync/atomic"
)

// tokenPrefixLength gives 80 random bits, in base 32.
const tokenPrefixLength = 16

type tokens struct {
	prefix string
	issued atomic.Uint64
}

func newTokens() *tokens { return &tokens{prefix: rand.Text()[:tokenPrefixLength]} }

// NewToken returns a name for a claim that no other claim has, in any process.
func (e *Env) NewToken() string {
	var buffer [2 * tokenPrefixLength]byte
	return string(strconv.AppendUint(append(buffer[:0], e.tokens.prefix...), e.tokens.issued.Add(1), 36))
}

// Issued reports whether the token comes from this runtime.
func (e *Env) Issued(token string) bool { return strings.HasPrefix(token, e.tokens.prefix) }

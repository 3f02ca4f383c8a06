package fingerprint

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"math/bits"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	// maxDepth bounds the stack, and how often sorting moves a byte.
	maxDepth = 200
	// endOfText closes a string or a number. UTF-8 has no such byte.
	endOfText = 0xff
	// minAliasPair is the shortest object with aliases, the only thing that grows when it is rewritten.
	minAliasPair = len(`{"a":1,"A":1}`)
)

// json writes a JSON text with its members sorted, its strings unescaped and no
// spacing. Numbers stay as written: handlers can tell 1 from 1.0, and rounding
// would merge large integers. Decoding into a map would also merge members of
// one name, and takes several times as long.
func (w *writer) json(text []byte) bool {
	return utf8.Valid(text) && w.attempt(asJSON, func() bool {
		p := jsonParser{writer: w, in: text}
		if p.startsValue() {
			w.reserve(len(text) + len(text)/minAliasPair + 2)
		}
		if p.base = len(w.items); !p.value(0) {
			return false
		}
		p.peek()
		return p.at == len(text)
	})
}

type jsonParser struct {
	*writer
	in []byte
	at int
	// base is how many items belong to the parts around the text.
	base int
}

func (p *jsonParser) startsValue() bool { return strings.IndexByte(`{["`, p.peek()) >= 0 }

// peek skips spacing and returns the next byte, or 0 at the end.
func (p *jsonParser) peek() byte {
	for ; p.at < len(p.in); p.at++ {
		if b := p.in[p.at]; b > ' ' || b != ' ' && b != '\n' && b != '\t' && b != '\r' {
			return b
		}
	}
	return 0
}

// token consumes b if that comes next, after any spacing.
func (p *jsonParser) token(b byte) bool {
	if p.peek() != b {
		return false
	}
	p.at++
	return true
}

// skip consumes b if that is the very next byte.
func (p *jsonParser) skip(b byte) bool {
	if p.at == len(p.in) || p.in[p.at] != b {
		return false
	}
	p.at++
	return true
}

func (p *jsonParser) value(depth int) bool {
	switch p.peek() {
	case '"':
		return p.string()
	case '{':
		return depth < maxDepth && p.object(depth+1)
	case '[':
		return depth < maxDepth && p.array(depth+1)
	case 't':
		return p.literal("true")
	case 'f':
		return p.literal("false")
	case 'n':
		return p.literal("null")
	}
	return p.number()
}

func (p *jsonParser) object(depth int) bool {
	p.at++
	p.mark('{')
	base := len(p.items)
	for more := p.peek() != '}'; more; more = p.token(',') {
		start := len(p.out)
		if p.peek() != '"' || !p.string() {
			return false
		}
		nameEnd := len(p.out)
		if !p.token(':') || !p.value(depth) || len(p.items)-p.base >= maxFields {
			return false
		}
		p.items = append(p.items, item{start, nameEnd, len(p.out)})
	}
	p.sortItems(base)
	p.mark('}')
	return p.token('}')
}

func (p *jsonParser) array(depth int) bool {
	p.at++
	p.mark('[')
	for more := p.peek() != ']'; more; more = p.token(',') {
		if !p.value(depth) {
			return false
		}
	}
	p.mark(']')
	return p.token(']')
}

func (p *jsonParser) literal(word string) bool {
	if !bytes.HasPrefix(p.in[p.at:], []byte(word)) {
		return false
	}
	p.at += len(word)
	p.mark(word[0])
	return true
}

func (p *jsonParser) number() bool {
	start := p.at
	p.skip('-')
	if !p.skip('0') && !p.digits() || p.skip('.') && !p.digits() {
		return false
	}
	if p.skip('e') || p.skip('E') {
		if !p.skip('+') {
			p.skip('-')
		}
		if !p.digits() {
			return false
		}
	}
	p.out = append(append(p.out, p.in[start:p.at]...), endOfText)
	return true
}

func (p *jsonParser) digits() bool {
	start := p.at
	for p.at < len(p.in) && p.in[p.at]-'0' <= 9 {
		p.at++
	}
	return p.at > start
}

func (p *jsonParser) string() bool {
	// The opening quote is copied with the first run, as the string's mark.
	for end := p.at + 1; ; end = p.at {
		end += plainRun(p.in[end:])
		if end == len(p.in) {
			return false
		}
		p.out = append(p.out, p.in[p.at:end]...)
		if p.at = end + 1; p.in[end] == '"' {
			p.mark(endOfText)
			return true
		}
		if p.in[end] != '\\' || !p.escape() {
			return false
		}
	}
}

// plainRun counts the bytes before the first quote, backslash or control character.
func plainRun(text []byte) (n int) {
	for ; n+8 <= len(text); n += 8 {
		// A subtraction sets the top bit of each ASCII byte that it takes below zero.
		// The borrow may set more, but only in later bytes.
		const each, tops = 0x0101010101010101, 0x8080808080808080
		word := binary.LittleEndian.Uint64(text[n:])
		quotes, backslashes, controls := (word^each*'"')-each, (word^each*'\\')-each, word-each*' '
		if found := (quotes | backslashes | controls) &^ word & tops; found != 0 {
			return n + bits.TrailingZeros64(found)/8
		}
	}
	for n < len(text) && text[n] != '"' && text[n] != '\\' && text[n] >= ' ' {
		n++
	}
	return n
}

var unescaped = [256]byte{'"': '"', '\\': '\\', '/': '/', 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t'}

func (p *jsonParser) escape() bool {
	if p.at < len(p.in) && unescaped[p.in[p.at]] != 0 {
		p.mark(unescaped[p.in[p.at]])
		p.at++
		return true
	}
	r, ok := p.codeUnit()
	if ok && utf16.IsSurrogate(r) {
		// Half a pair has no UTF-8, so its text is left to be hashed as bytes.
		if !p.skip('\\') {
			return false
		}
		low, _ := p.codeUnit()
		r = utf16.DecodeRune(r, low)
		ok = r != utf8.RuneError
	}
	p.out = utf8.AppendRune(p.out, r)
	return ok
}

// codeUnit reads the uXXXX of an escape.
func (p *jsonParser) codeUnit() (rune, bool) {
	var unit [2]byte
	if !p.skip('u') || len(p.in)-p.at < 4 {
		return 0, false
	}
	if _, err := hex.Decode(unit[:], p.in[p.at:p.at+4]); err != nil {
		return 0, false
	}
	p.at += 4
	return rune(unit[0])<<8 | rune(unit[1]), true
}

package fingerprint

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"unicode"
	"unicode/utf8"

	"github.com/cespare/xxhash/v2"
)

// aliasesInOrder ends a list that has aliases, and so is sorted by folded names.
const aliasesInOrder = 'o'

// hasAliases reports whether two of the items' names differ, and fold alike.
func (w *writer) hasAliases(items []item) bool {
	if !slices.ContainsFunc(items, func(it item) bool { return mayBeAlias(w.name(it)) }) {
		return false
	}
	// Hashes sort faster than names, and clear nearly every list.
	w.hashes = w.hashes[:0]
	for _, it := range items {
		w.spare = appendFolded(w.emptySpare(it.nameEnd-it.start), w.name(it))
		w.hashes = append(w.hashes, xxhash.Sum64(w.spare))
	}
	if slices.Sort(w.hashes); len(slices.Compact(w.hashes)) == len(items) {
		return false
	}
	w.byName = append(w.byName[:0], items...)
	slices.SortFunc(w.byName, w.compareFoldedNames)
	for i, it := range w.byName[1:] {
		if before := w.byName[i]; !bytes.Equal(w.name(before), w.name(it)) && w.compareFoldedNames(before, it) == 0 {
			return true
		}
	}
	return false
}

// mayBeAlias is true of at least one name in any pair of aliases.
func mayBeAlias(name []byte) bool {
	for _, b := range name {
		if b-'A' <= 'Z'-'A' || b >= utf8.RuneSelf {
			return true
		}
	}
	return len(name) > 1 && (name[0] == '0' || name[0] == '+' || name[0] == '-')
}

func (w *writer) compareFolded(a, b item) int {
	return cmp.Or(w.compareFoldedNames(a, b), a.start-b.start)
}

func (w *writer) compareFoldedNames(a, b item) int {
	w.spare = appendFolded(w.emptySpare(a.nameEnd-a.start+b.nameEnd-b.start), w.name(a))
	split := len(w.spare)
	w.spare = appendFolded(w.spare, w.name(b))
	return bytes.Compare(w.spare[:split], w.spare[split:])
}

// name returns what an item sorts by, without the marks or the length around it.
func (w *writer) name(it item) []byte {
	name := w.out[it.start+1 : it.nameEnd]
	if w.out[it.start] == nextItem {
		_, size := binary.Uvarint(name)
		return name[size:]
	}
	return name[:len(name)-1]
}

// appendFolded appends the spelling that a name shares with its aliases.
func appendFolded(out, name []byte) []byte {
	if digits, negative, ok := integer(name); ok {
		if digits = bytes.TrimLeft(digits, "0"); negative && len(digits) > 0 {
			out = append(out, '-')
		}
		return append(append(out, '0'), digits...)
	}
	for len(name) > 0 {
		r, size := utf8.DecodeRune(name)
		switch {
		case 'a' <= r && r <= 'z':
			out = append(out, byte(r)-'a'+'A')
		case size == 1: // The rest of ASCII, or a form's byte that is not UTF-8.
			out = append(out, name[0])
		default:
			least := r
			for other := unicode.SimpleFold(r); other != r; other = unicode.SimpleFold(other) {
				least = min(least, other)
			}
			out = utf8.AppendRune(out, least)
		}
		name = name[size:]
	}
	return out
}

func integer(name []byte) (digits []byte, negative, ok bool) {
	if digits = name; len(name) > 0 && (name[0] == '+' || name[0] == '-') {
		digits, negative = name[1:], name[0] == '-'
	}
	return digits, negative, len(digits) > 0 && !slices.ContainsFunc(digits, func(b byte) bool { return b-'0' > 9 })
}

package sortkey

import (
	"errors"
	"math/big"
	"strconv"
	"strings"
)

// After its tag, a decimal or a big float has one of these. NaN is first, as among floats.
const (
	classNaN = iota + 1
	classMinusInfinity
	classNegative
	classZero
	classPositive
	classInfinity
)

// digitsEnd is lower than any digit.
const digitsEnd = 0x00

var errNoNumber = errors.New("its text is not a number")

// digitsOf counts decimal digits. Of a number that is sure to be refused, it
// returns only that there are too many, since to print one takes long.
func digitsOf(n *big.Int) int {
	if n.BitLen() > 4*MaxText {
		return MaxText + 1
	}
	var room [32]byte
	digits := len(n.Append(room[:0], 10))
	if n.Sign() < 0 {
		digits--
	}
	return digits
}

func appendBigInt(key []byte, n *big.Int, t *tally) []byte {
	if t.text += digitsOf(n); t.text > MaxText {
		return key
	}
	return appendInteger(key, n)
}

// appendInteger gives a number that fits in 64 bits the key of the plain integer.
func appendInteger(key []byte, n *big.Int) []byte {
	switch {
	case n.IsInt64():
		return appendInt(key, n.Int64())
	case n.IsUint64():
		return appendUint(key, n.Uint64())
	case n.Sign() > 0:
		return appendMagnitude(append(key, tagHugePositive), n)
	}
	return flip(appendMagnitude(append(key, tagHugeNegative), n), len(key)+1)
}

func appendMagnitude(key []byte, n *big.Int) []byte {
	magnitude := n.Bytes()
	return append(appendUint(key, uint64(len(magnitude))), magnitude...)
}

// appendDecimal takes a number in JSON's syntax, loosely read, or a name for NaN
// or an infinity. The empty text is what a JSON null leaves in a json.Number.
func appendDecimal(key []byte, text string, t *tally) ([]byte, error) {
	if text == "" {
		return append(key, tagNil), nil
	}
	key = append(key, tagDecimal)
	mantissa, negative := cutSign(text)
	switch {
	case strings.EqualFold(mantissa, "NaN"):
		return append(key, classNaN), nil
	case strings.EqualFold(mantissa, "Inf"), strings.EqualFold(mantissa, "Infinity"):
		return appendInfinity(key, negative), nil
	}
	power := "0"
	if at := strings.IndexAny(mantissa, "eE"); at >= 0 {
		mantissa, power = mantissa[:at], mantissa[at+1:]
	}
	whole, fraction, _ := strings.Cut(mantissa, ".")
	digits := whole + fraction
	powerDigits, _ := cutSign(power)
	if !isDigits(digits) || !isDigits(powerDigits) {
		return nil, errNoNumber
	}
	// The size of a part allows for an exponent of 64 bits.
	exponent, err := strconv.ParseInt(power, 10, 62)
	if t.text += len(digits); err != nil {
		t.text += len(powerDigits)
	}
	if t.text > MaxText {
		return key, nil
	}
	significant := strings.TrimLeft(digits, "0")
	shift := int64(len(significant) - len(fraction))
	scale := big.NewInt(exponent + shift)
	if err != nil {
		huge, _ := new(big.Int).SetString(power, 10)
		scale = huge.Add(huge, big.NewInt(shift))
	}
	return appendScaled(key, negative, scale, strings.TrimRight(significant, "0")), nil
}

func cutSign(text string) (rest string, negative bool) {
	if rest, negative = strings.CutPrefix(text, "-"); negative {
		return rest, true
	}
	return strings.TrimPrefix(text, "+"), false
}

func isDigits(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
}

// appendBigFloat stays with powers of two. In decimal, 1p-1000000 would have 700,000 digits.
func appendBigFloat(key []byte, f *big.Float, t *tally) []byte {
	key = append(key, tagBigFloat)
	if f.IsInf() {
		return appendInfinity(key, f.Signbit())
	}
	if t.text += (int(f.MinPrec()) + 3) / 4; t.text > MaxText {
		return key
	}
	// The text is "0x.c8p+7" for 100, and "0" for zero.
	_, hexadecimal, _ := strings.Cut(f.Text('p', 0), ".")
	digits, _, _ := strings.Cut(hexadecimal, "p")
	return appendScaled(key, f.Signbit(), big.NewInt(int64(f.MantExp(nil))), digits)
}

func appendInfinity(key []byte, negative bool) []byte {
	if negative {
		return append(key, classMinusInfinity)
	}
	return append(key, classInfinity)
}

// appendScaled appends 0.digits times a power of the base. The digits neither
// begin nor end with 0, so the larger number has the larger exponent or else the
// larger digits.
func appendScaled(key []byte, negative bool, exponent *big.Int, digits string) []byte {
	if digits == "" {
		return append(key, classZero)
	}
	start := len(key) + 1
	key = append(append(appendInteger(append(key, classPositive), exponent), digits...), digitsEnd)
	if negative {
		key[start-1] = classNegative
		flip(key, start)
	}
	return key
}

// appendFraction writes the terms of a continued fraction, a + 1/(b + 1/(c + …)),
// since a third has no end in digits. A larger term makes the number larger and
// smaller by turns, so every second one is flipped. After the last comes an
// infinite term, which adds nothing.
func appendFraction(key []byte, r *big.Rat, t *tally) []byte {
	if t.text += digitsOf(r.Num()) + digitsOf(r.Denom()); t.text > MaxText {
		return key
	}
	const infiniteTerm = tagHugePositive + 1
	key = append(key, tagFraction)
	above, below, term, rest := new(big.Int).Set(r.Num()), new(big.Int).Set(r.Denom()), new(big.Int), new(big.Int)
	for lowers := false; ; lowers = !lowers {
		start, last := len(key), below.Sign() == 0
		if last {
			key = append(key, infiniteTerm)
		} else {
			term.DivMod(above, below, rest)
			key = appendInteger(key, term)
			above, below, rest = below, rest, above
		}
		if lowers {
			flip(key, start)
		}
		if last {
			return key
		}
	}
}

// Package bench has the small helpers that the benchmark commands share.
package bench

import (
	"cmp"
	"log"
	"slices"
)

// Quantile returns the value that the share q of the others lie below.
func Quantile[T cmp.Ordered](values []T, q float64) T {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1)+0.5)]
}

// Median returns the middle value, or the upper of two.
func Median[T cmp.Ordered](values []T) T { return Quantile(values, 0.5) }

// Check ends the program on an error.
func Check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// Must is [Check] for a call that also returns a value.
func Must[T any](value T, err error) T {
	Check(err)
	return value
}

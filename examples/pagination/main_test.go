package main

import (
	"strings"
	"testing"
)

func TestCursorsHoldStillWhereNumbersShift(t *testing.T) {
	const want = `With cursors:
  page 1: [20 19 18 17 16] of 20
  page 2: [15 14 13 12 11] of 21
  page 3: [10 9 8 7 6] of 22
  page 4: [5 4 3 2 1] of 23
  17 of the 17 posts that were there throughout were seen exactly once

By number:
  page 1: [20 19 18 17 16] of 20
  page 2: [17 15 14 13 12] of 21
  page 3: [13 11 10 9 8] of 22
  page 4: [9 7 6 5 4] of 23
  page 5: [5 3 2 1] of 24
  12 of the 16 posts that were there throughout were seen exactly once
`
	var out strings.Builder
	if err := run(t.Context(), &out); err != nil {
		t.Fatal(err)
	}
	if out.String() != want {
		t.Errorf("got:\n%s\nwant:\n%s", &out, want)
	}
}

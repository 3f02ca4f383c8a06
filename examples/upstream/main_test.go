package main

import (
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestNoReadFailsAndNoCallIsOverTheLimit(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), time.Second, &out); err != nil {
		t.Fatal(err)
	}
	want := regexp.MustCompile(`^Up: +\d+ reads, +\d+ stale, 0 failed, +\d+ calls
Down: +\d+ reads, +[1-9]\d* stale, 0 failed, +\d+ calls
Up again: +\d+ reads, +\d+ stale, 0 failed, +\d+ calls
Calls: \d+ in place of \d+, and 0 over the rate limit.
Paid: \$[\d.]+ Saved: \$[\d.]*[1-9][\d.]*
$`)
	if !want.MatchString(out.String()) {
		t.Errorf("the output is:\n%s", &out)
	}
}

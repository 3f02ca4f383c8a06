package main

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestTheSecondRunMakesNoCall(t *testing.T) {
	path := filepath.Join(t.TempDir(), "memoize.db")
	var quotes [2][]string
	for i, want := range []string{
		"Calls to the service: 2. From the file: 0. From memory: 1.\n",
		"Calls to the service: 0. From the file: 2. From memory: 1.\n",
	} {
		var out strings.Builder
		if err := run(t.Context(), path, time.Millisecond, &out); err != nil {
			t.Fatal(err)
		}
		if !strings.HasSuffix(out.String(), want) {
			t.Errorf("run %d printed:\n%swant it to end with:\n%s", i+1, &out, want)
		}
		quotes[i] = regexp.MustCompile(`2900 cents, quoted at \S+`).FindAllString(out.String(), -1)
	}
	if len(quotes[0]) != len(trips) || !slices.Equal(quotes[0], quotes[1]) {
		t.Errorf("the quotes were %q, and then %q", quotes[0], quotes[1])
	}
}

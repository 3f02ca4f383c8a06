package main

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestMain(m *testing.M) {
	if os.Getenv(memberVariable) != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

func TestEachKeyIsLoadedOnceAndAKillCostsNoAnswer(t *testing.T) {
	var out strings.Builder
	if err := run(&out); err != nil {
		t.Fatal(err)
	}
	want := regexp.MustCompile(`^Three members: 2700 callers, 30 keys, 30 loads, 0 wrong answers
Again: 2700 callers, 30 keys, 0 loads, 0 wrong answers
One member invalidates: 2700 callers, 30 keys, 30 loads, 0 wrong answers
One is killed, and the others load its keys: 1800 callers, 30 keys, \d*[02468] loads, 0 wrong answers
Two members: 1800 callers, 30 keys, 30 loads, 0 wrong answers
$`)
	if !want.MatchString(out.String()) {
		t.Errorf("the output is:\n%s", &out)
	}
}

package memsize

import "testing"

func TestShallowStopsAtTheFirstBlock(t *testing.T) {
	type row struct {
		name  string
		lines []string
		next  *row
		extra any
		pair  [2]string
	}
	long := string(make([]byte, 1000))
	value := row{name: "abc", lines: []string{long}, next: &row{name: long}, extra: "de", pair: [2]string{"f", "g"}}
	own, header := Shallow(row{}), Shallow("")
	if got, want := Shallow(value), own+3+header+own+(header+2)+2; got != want {
		t.Errorf("Shallow = %d, want %d", got, want)
	}
	if full, empty := Shallow(map[int]string{1: long}), Shallow(map[int]string{}); full != empty {
		t.Errorf("a full map has %d bytes, and an empty one %d", full, empty)
	}
	if got, want := Shallow([]byte(long)), Of([]byte(long)); got != want {
		t.Errorf("bytes count as %d, and in depth as %d", got, want)
	}
}

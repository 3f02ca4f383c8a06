package contentcoding

import (
	"iter"
	"strconv"
	"strings"
)

// elements yields the items of a header's comma-separated values.
func elements(values []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, value := range values {
			for element := range strings.SplitSeq(value, ",") {
				if element = strings.TrimSpace(element); element != "" && !yield(element) {
					return
				}
			}
		}
	}
}

// parse splits an element such as "gzip;q=0.5". A weight that cannot be read is a refusal.
func parse(element string) (coding string, wanted bool) {
	coding, weight, weighted := strings.Cut(strings.ToLower(element), ";")
	if coding = strings.TrimSpace(coding); coding == "x-gzip" {
		coding = "gzip"
	}
	if !weighted {
		return coding, true
	}
	q, err := strconv.ParseFloat(strings.TrimPrefix(strings.TrimSpace(weight), "q="), 64)
	return coding, err == nil && q > 0
}

// Accepts reports whether a client that sent acceptEncoding can read a body in
// contentEncoding. One that sent nothing is taken to read no coding, as curl does.
func Accepts(acceptEncoding, contentEncoding []string) bool {
	for element := range elements(contentEncoding) {
		if coding, _ := parse(element); coding != identity && !acceptsOne(acceptEncoding, coding) {
			return false
		}
	}
	return true
}

func acceptsOne(acceptEncoding []string, coding string) (accepted bool) {
	for element := range elements(acceptEncoding) {
		switch offered, wanted := parse(element); offered {
		case coding:
			return wanted
		case "*":
			accepted = wanted
		}
	}
	return accepted
}

// Narrow returns acceptEncoding without the codings that [NewReader] cannot
// undo. It reports false if there are none to take out.
func Narrow(acceptEncoding []string) (narrowed string, changed bool) {
	kept := make([]string, 0, 4)
	for element := range elements(acceptEncoding) {
		if coding, wanted := parse(element); decoders[coding] != nil || !wanted {
			kept = append(kept, element)
		} else {
			changed = true
		}
	}
	switch {
	case !changed:
		return "", false
	case len(kept) == 0:
		return identity, true
	}
	return strings.Join(kept, ", "), true
}

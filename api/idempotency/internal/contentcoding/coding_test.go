package contentcoding

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"io"
	"testing"

	"github.com/klauspost/compress/zstd"
)

func TestAcceptsFollowsWeightsAndWildcards(t *testing.T) {
	for accept, want := range map[string]bool{
		"gzip": true, "br, GZIP ; q=0.1": true, "x-gzip": true, "*": true, "*;q=0, gzip": true,
		"": false, "identity": false, "br": false, "gzip;q=0": false, "*, gzip;q=0.000": false, "gzip;q=x": false,
	} {
		if got := Accepts([]string{accept}, []string{"gzip"}); got != want {
			t.Errorf("%q accepts gzip: %v", accept, got)
		}
	}
}

func TestNarrowKeepsWhatCanBeDecoded(t *testing.T) {
	for accept, want := range map[string]string{
		"gzip, deflate, br, zstd": "gzip, deflate, zstd", "br": "identity", "*, gzip;q=0.5": "gzip;q=0.5",
		"gzip": "", "": "", "gzip, br;q=0": "",
	} {
		if got, changed := Narrow([]string{accept}); got != want || changed != (want != "") {
			t.Errorf("%q became %q, %v", accept, got, changed)
		}
	}
}

func TestEachCodingIsUndone(t *testing.T) {
	for _, c := range []struct {
		coding string
		writer func(io.Writer) io.WriteCloser
	}{
		{"gzip", func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) }},
		{"deflate", func(w io.Writer) io.WriteCloser { return zlib.NewWriter(w) }},
		{"Deflate", func(w io.Writer) io.WriteCloser { z, _ := flate.NewWriter(w, 1); return z }},
		{"zstd", func(w io.Writer) io.WriteCloser { z, _ := zstd.NewWriter(w); return z }},
	} {
		var body bytes.Buffer
		w := c.writer(&body)
		_, _ = io.WriteString(w, "hello")
		w.Close()
		r, err := NewReader([]string{c.coding}, body.Bytes())
		if err != nil {
			t.Fatal(c.coding, err)
		}
		if got, err := io.ReadAll(r); string(got) != "hello" || err != nil {
			t.Errorf("%s gave %q, %v", c.coding, got, err)
		}
		r.Close()
	}
	if _, err := NewReader([]string{"br"}, nil); err == nil {
		t.Error("br has a reader")
	}
}

func FuzzNarrowOffersNothingNewOrUnreadable(f *testing.F) {
	f.Add("gzip;q=0.5, br, *;q=0")
	f.Fuzz(func(t *testing.T, accept string) {
		narrowed, changed := Narrow([]string{accept})
		if !changed {
			narrowed = accept
		}
		if Accepts([]string{narrowed}, []string{"br"}) {
			t.Errorf("%q accepts br", narrowed)
		}
		if Accepts([]string{narrowed}, []string{"gzip"}) && !Accepts([]string{accept}, []string{"gzip"}) {
			t.Errorf("%q gained gzip", narrowed)
		}
	})
}

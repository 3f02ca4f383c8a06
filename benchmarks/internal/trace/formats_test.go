package trace_test

import (
	"compress/gzip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/benchmarks/internal/trace"
)

func zipped(text string) string {
	var out strings.Builder
	writer := gzip.NewWriter(&out)
	_, _ = writer.Write([]byte(text)) // A Builder takes every write.
	writer.Close()
	return out.String()
}

func read(t *testing.T, content string) ([]string, error) {
	path := filepath.Join(t.TempDir(), "accesses")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return trace.Read(path)
}

func TestReadsPlainAndZippedText(t *testing.T) {
	const text = "\ufeff1\r\n\r\n  a b\t\n\n1"
	for _, content := range []string{text, zipped(text)} {
		if keys, err := read(t, content); err != nil || !slices.Equal(keys, []string{"1", "a b", "1"}) {
			t.Errorf("%q: %q, %v", content, keys, err)
		}
	}
}

func TestBadFilesAreExplained(t *testing.T) {
	whole := zipped("1\n2\n")
	for want, content := range map[string]string{
		"no keys":          " \n",
		"line 2 has a NUL": "1\n2\x00\n",
		"line 2 is longer": "1\n" + strings.Repeat("x", 2<<20),
		"unexpected EOF":   whole[:len(whole)-3],
		"gzip header":      whole[:4],
	} {
		if _, err := read(t, content); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "accesses") {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

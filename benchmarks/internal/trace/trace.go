package trace

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
)

// maxLineBytes is far above any real key, and stops a file without line ends early.
const maxLineBytes = 1 << 20

var (
	gzipMagic     = []byte{0x1f, 0x8b}
	byteOrderMark = []byte("\ufeff")
)

// Read returns the keys in a text file with one key a line, which may be
// gzipped whatever its name. It ignores a byte order mark, blank lines and the
// space around a key. A line holds 1 MiB at most. Equal keys share their bytes.
func Read(path string) ([]string, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("read trace: %w", err)
	}
	defer file.Close()
	keys, err := decode(bufio.NewReader(file))
	if err != nil {
		return nil, fmt.Errorf("read trace %q: %w", path, err)
	}
	return keys, nil
}

func decode(file *bufio.Reader) ([]string, error) {
	// A file too short to peek at is plain text, and a read error recurs in parse.
	if start, _ := file.Peek(len(gzipMagic)); !bytes.Equal(start, gzipMagic) {
		return parse(file)
	}
	text, err := gzip.NewReader(file)
	if err != nil {
		return nil, fmt.Errorf("gzip header: %w", err)
	}
	return parse(text)
}

func parse(text io.Reader) ([]string, error) {
	var keys []string
	distinct := map[string]string{}
	lines := bufio.NewScanner(text)
	lines.Buffer(nil, maxLineBytes)
	number := 1
	for ; lines.Scan(); number++ {
		line := bytes.TrimSpace(bytes.TrimPrefix(lines.Bytes(), byteOrderMark))
		if bytes.IndexByte(line, 0) >= 0 {
			return nil, fmt.Errorf("line %d has a NUL byte; a trace is UTF-8 text with one key a line", number)
		}
		if len(line) == 0 {
			continue
		}
		key, known := distinct[string(line)]
		if !known {
			key = string(line)
			distinct[key] = key
		}
		keys = append(keys, key)
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return nil, fmt.Errorf("line %d is longer than 1 MiB; a trace has one key a line", number)
	case err != nil:
		return nil, fmt.Errorf("after %d keys: %w", len(keys), err)
	case len(keys) == 0:
		return nil, errors.New("it holds no keys")
	}
	return keys, nil
}

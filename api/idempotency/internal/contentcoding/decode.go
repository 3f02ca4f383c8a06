package contentcoding

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"io"
	"slices"

	"github.com/klauspost/compress/zstd"
)

const identity = "identity"

var errUnknown = errors.New("the content coding is unknown, or there are several")

var decoders = map[string]func(body []byte) (io.ReadCloser, error){
	identity: func(body []byte) (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil },
	"gzip":   func(body []byte) (io.ReadCloser, error) { return gzip.NewReader(bytes.NewReader(body)) },
	"deflate": func(body []byte) (io.ReadCloser, error) {
		if r, err := zlib.NewReader(bytes.NewReader(body)); err == nil {
			return r, nil
		}
		// Many servers leave out the zlib wrapper that the name stands for.
		return flate.NewReader(bytes.NewReader(body)), nil
	},
	"zstd": func(body []byte) (io.ReadCloser, error) {
		d, err := zstd.NewReader(bytes.NewReader(body), zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true))
		if err != nil {
			return nil, err
		}
		return d.IOReadCloser(), nil
	},
}

// NewReader decodes a body in one coding: gzip, deflate or zstd.
func NewReader(contentEncoding []string, body []byte) (io.ReadCloser, error) {
	codings := slices.Collect(elements(contentEncoding))
	if len(codings) != 1 {
		return nil, errUnknown
	}
	coding, _ := parse(codings[0])
	if decoders[coding] == nil {
		return nil, errUnknown
	}
	return decoders[coding](body)
}

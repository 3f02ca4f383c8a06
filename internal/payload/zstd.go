package payload

import (
	"bytes"
	"errors"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/keyactor/keyactor/store"
)

const (
	// minCompressedSize is where zstd begins to save enough to be worth its time: a record takes
	// 400 bytes or more beside its value. A raw frame, whose size has one byte, holds anything smaller.
	minCompressedSize = 256
	// windowSize bounds the history that each pooled encoder holds.
	windowSize = 1 << 20
)

// A channel that is made in a testing/synctest bubble is fatal to use outside
// it, and zstd hands out its state through channels. So the decoder is made
// before any bubble exists, and the encoders, too large for that, are used as
// streams, which need no channel.
var (
	decoder, errNoDecoder = zstd.NewReader(nil,
		zstd.WithDecoderConcurrency(0), // as many callers at once as there are processors
		zstd.WithDecoderMaxMemory(store.MaxValueSize),
		zstd.WithDecodeAllCapLimit(true))
	encoders sync.Pool
)

// compress appends one zstd frame to dst.
func compress(dst, raw []byte) ([]byte, error) {
	encoder, ok := encoders.Get().(*zstd.Encoder)
	if !ok {
		var err error
		encoder, err = zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithEncoderCRC(false), zstd.WithWindowSize(windowSize))
		if err != nil {
			return nil, err
		}
	}
	out := bytes.NewBuffer(dst)
	encoder.ResetContentSize(out, int64(len(raw)))
	_, err := encoder.Write(raw)
	err = errors.Join(err, encoder.Close())
	packed := out.Bytes()
	*out = bytes.Buffer{} // the pooled encoder still points to it
	encoders.Put(encoder)
	return packed, err
}

// decompress fails as soon as the result would pass size bytes.
func decompress(frame []byte, size int) ([]byte, error) {
	if errNoDecoder != nil {
		return nil, errNoDecoder
	}
	return decoder.DecodeAll(frame, make([]byte, 0, size))
}

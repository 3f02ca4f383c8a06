package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/storeadmin"
	"github.com/keyactor/keyactor/store"
)

// maxInputSize leaves room for JSON that is longer than the value it stands for.
const maxInputSize = 2 * store.MaxValueSize

// valueFlags say where a value comes from, and how it is encoded.
type valueFlags struct {
	value, file, codec string
	raw                bool
	// given is false if only a list has values.
	given bool
}

func (f *valueFlags) register(cmd *cobra.Command, owner string) {
	cmd.Flags().StringVar(&f.value, "value", "", "the value as `JSON`")
	cmd.Flags().StringVar(&f.file, "file", "", "read the value from `PATH`; - is standard input")
	cmd.Flags().BoolVar(&f.raw, "raw", false, "the file holds what the "+owner+"'s codec would write, not JSON")
	cmd.Flags().StringVar(&f.codec, "codec", "", "the "+owner+"'s `CODEC`, if it has changed since the request: cbor, json, protobuf or custom")
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		inline := cmd.Flags().Changed("value")
		switch f.given = inline || f.file != ""; {
		case inline && f.file != "", !f.given && !cmd.Flags().Changed("from"):
			return errors.New("give the value with either --value or --file")
		case f.raw && f.file == "":
			return errors.New("--raw needs --file")
		case !slices.Contains([]string{"", storeadmin.CodecCBOR, storeadmin.CodecJSON, "protobuf", "custom"}, f.codec):
			return errors.New("the codecs are cbor, json, protobuf and custom")
		}
		return nil
	}
}

func (f *valueFlags) read(ctx context.Context, stdin io.Reader) ([]byte, error) {
	if f.file == "" {
		return []byte(f.value), nil
	}
	given, err := readInput(ctx, "the value", f.file, stdin)
	if err == nil && !f.raw && isNull(given) {
		return nil, failf(exitUsage, "the file has only null, as after a lookup that failed; if null is the value, give --value null")
	}
	return given, err
}

// isNull spots what jq writes for a lookup that failed.
func isNull(given []byte) bool {
	text, _, _ := transform.Bytes(unicode.BOMOverride(transform.Nop), given) // Bad text is refused when it is encoded.
	return string(bytes.TrimSpace(text)) == "null"
}

// readInput reads a file, or standard input for the path "-".
func readInput(ctx context.Context, what, path string, stdin io.Reader) ([]byte, error) {
	var data []byte
	done := make(chan error, 1)
	go func() { // A read from a terminal or a pipe cannot be interrupted.
		var err error
		data, err = readFile(path, stdin)
		done <- err
	}()
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case err := <-done:
		if err != nil {
			return nil, failf(exitUsage, "cannot read %s: %w", what, err)
		}
		return data, nil
	}
}

// encode returns what the codec would write for the value that was read.
func (f *valueFlags) encode(given []byte, codecName, fingerprint string) ([]byte, error) {
	if f.raw {
		return given, nil
	}
	encoded, err := storeadmin.Encode(given, codecName, fingerprint)
	if err != nil {
		return nil, failf(exitUsage, "%w", err)
	}
	return encoded, nil
}

// fit turns the ruling's Result, as it was read, into what the record takes.
func (f *valueFlags) fit(record *store.Record, ruling *request.Ruling) (err error) {
	codecName, fingerprint := storeadmin.Format(record, ruling)
	ruling.Codec = cmp.Or(f.codec, codecName)
	ruling.Result, err = f.encode(ruling.Result, ruling.Codec, fingerprint)
	return err
}

func readFile(path string, source io.Reader) ([]byte, error) {
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		source = file
	}
	data, err := io.ReadAll(io.LimitReader(source, maxInputSize+1))
	if len(data) > maxInputSize {
		return nil, fmt.Errorf("it has more than %s", byteSize(maxInputSize))
	}
	return data, err
}

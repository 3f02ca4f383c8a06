package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/store"
)

// maxInputSize leaves room for JSON that is longer than the value it stands for.
const maxInputSize = 2 * store.MaxValueSize

// valueFlags say where the value for resolve comes from, and how it is encoded.
type valueFlags struct {
	value, file, codec string
	raw                bool
}

func (f *valueFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.value, "value", "", "the value as `JSON`")
	cmd.Flags().StringVar(&f.file, "file", "", "read the value from `PATH`; - is standard input")
	cmd.Flags().BoolVar(&f.raw, "raw", false, "the file holds what the tracker's codec would write, not JSON")
	cmd.Flags().StringVar(&f.codec, "codec", "", "the tracker's `CODEC`, if it has changed since the request: cbor, json, protobuf or custom")
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		switch {
		case cmd.Flags().Changed("value") == (f.file != ""):
			return errors.New("give the value with either --value or --file")
		case f.raw && f.file == "":
			return errors.New("--raw needs --file")
		case !slices.Contains([]string{"", codecCBOR, codecJSON, "protobuf", "custom"}, f.codec):
			return errors.New("the codecs are cbor, json, protobuf and custom")
		}
		return nil
	}
}

func (f *valueFlags) read(ctx context.Context, stdin io.Reader) ([]byte, error) {
	if f.file == "" {
		return []byte(f.value), nil
	}
	var data []byte
	done := make(chan error, 1)
	go func() { // A read from a terminal or a pipe cannot be interrupted.
		var err error
		data, err = f.readFile(stdin)
		done <- err
	}()
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case err := <-done:
		if err != nil {
			return nil, failf(exitUsage, "cannot read the value: %w", err)
		}
		return data, nil
	}
}

func (f *valueFlags) readFile(source io.Reader) ([]byte, error) {
	if f.file != "-" {
		file, err := os.Open(f.file)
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

// encode returns what the named codec would have written.
func (f *valueFlags) encode(given []byte, codecName string) ([]byte, error) {
	switch {
	case f.raw:
		return given, nil
	case codecName != codecCBOR && codecName != codecJSON:
		return nil, fmt.Errorf("the tracker's codec is %q, which cannot be made from JSON; give its bytes with --file and --raw, or call Resolve in the service", codecName)
	}
	text, err := readJSON(given)
	if err != nil || codecName == codecJSON {
		return text, err
	}
	return codec.FromJSON(text)
}

// readJSON returns valid JSON in UTF-8. It honours a byte-order mark, which Windows tools write.
func readJSON(given []byte) ([]byte, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), given)
	switch {
	case err != nil || !utf8.Valid(text) || bytes.IndexByte(text, 0) >= 0:
		return nil, errors.New("the value is neither UTF-8, nor UTF-16 with a byte-order mark; save it as UTF-8")
	case len(bytes.TrimSpace(text)) == 0:
		return nil, errors.New("the value is empty; the JSON for no value is null")
	}
	err = json.Unmarshal(text, new(json.RawMessage))
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		before := text[:max(syntax.Offset-1, 0)]
		column := utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:]) + 1
		return nil, fmt.Errorf("the value is not JSON: line %d, column %d: %w (text needs double quotes)", bytes.Count(before, []byte("\n"))+1, column, err)
	}
	return bytes.TrimSpace(text), err
}

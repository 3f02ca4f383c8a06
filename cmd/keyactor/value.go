package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/internal/operator"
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
		case !slices.Contains([]string{"", operator.CodecCBOR, operator.CodecJSON, "protobuf", "custom"}, f.codec):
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

// Quickstart shows keyactor's main jobs in one short run, and prints what happened.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/keyactor/keyactor/api"
)

func main() {
	if err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer) (err error) {
	rt, err := api.Start(api.Config{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rt.Close(ctx)) }()
	for _, scene := range []struct {
		title string
		play  func(context.Context, *api.Runtime, io.Writer) error
	}{
		{"A herd asks for one cold key", herd},
		{"A computation crashes", takeover},
		{"Three users read different pages", pages},
		{"A payment is sent twice", replay},
		{"A payment gets no answer", halt},
		{"A checkout is interrupted, and resumes", resume},
	} {
		fmt.Fprintln(out, scene.title)
		if err := scene.play(ctx, rt, out); err != nil {
			return fmt.Errorf("%s: %w", scene.title, err)
		}
	}
	return nil
}

package main

import (
	"bufio"
	"context"
	"os"
	"strings"

	"github.com/mattn/go-isatty"
)

func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && (isatty.IsTerminal(file.Fd()) || isatty.IsCygwinTerminal(file.Fd()))
}

// confirm asks the operator. It reads no file or pipe, which a script meant for something else.
func (s *session) confirm(ctx context.Context, action string) error {
	s.progress.stop()
	if _, isFile := s.stdin.(*os.File); isFile && !isTerminal(s.stdin) {
		return failf(exitRefused, "this would %s; there is no terminal to ask on, so confirm with --yes", action)
	}
	s.progress.notef("This will %s. Go on? [y/N] ", printable(action))
	answers := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(s.stdin).ReadString('\n') // No answer is a no.
		answers <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case answer := <-answers:
		if answer != "y" && answer != "yes" {
			return failf(exitRefused, "not confirmed; nothing was changed")
		}
		return nil
	}
}

package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/keyactor/keyactor/internal/storeopen"
	"github.com/keyactor/keyactor/internal/storeopen/connstring"
	"github.com/keyactor/keyactor/messages"
)

const (
	exitOK          = 0
	exitFailed      = 1
	exitUsage       = 2
	exitNotFound    = 3
	exitRefused     = 4
	exitInterrupted = 130
)

// exitError is an error with an exit code of its own.
type exitError struct {
	error
	code int
}

func (e exitError) Unwrap() error { return e.error }

func failf(code int, format string, args ...any) error {
	return exitError{fmt.Errorf(format, args...), code}
}

func exitCodeOf(err error) int {
	if e, ok := errors.AsType[exitError](err); ok {
		return e.code
	}
	return exitFailed
}

// exitCodeOfOpening tells a STORE that was mistyped from one that failed.
func exitCodeOfOpening(location string, err error) int {
	_, unparsed := errors.AsType[*pgconn.ParseConfigError](err)
	switch {
	case unparsed, errors.Is(err, messages.ErrInvalid), connstring.Is(location) && !storeopen.IsURL(location):
		return exitUsage
	case errors.Is(err, fs.ErrNotExist):
		return exitNotFound
	}
	return exitFailed
}

package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/internal/request"
)

// registerFilter adds the flags that select requests, alike for listing and for settling.
func registerFilter(cmd *cobra.Command, f *request.Filter, halted bool) {
	flags, since := cmd.Flags(), "running"
	flags.Var((*textFlag)(&f.Text), "find", "only those with this in their ID, details, method or path, or with this hash")
	if halted {
		since = "halted"
		flags.Var((*textFlag)(&f.Reason), "reason", "only those with this in their reason")
	}
	flags.Var((*textFlag)(&f.Step), "step", "only those whose step of this name has begun and not finished")
	flags.Var((*ageFlag)(&f.OlderThan), "older-than", "only those "+since+" for at least this long, such as 90m, 12h or 7d")
	flags.Var((*ageFlag)(&f.NewerThan), "newer-than", "only those "+since+" for less than this")
}

// textFlag refuses to be empty, as from an unset shell variable, or to be given twice.
// Either would select more than was meant.
type textFlag string

func (t *textFlag) Type() string   { return "text" }
func (t *textFlag) String() string { return string(*t) }

func (t *textFlag) Set(text string) error {
	if *t != "" {
		return errors.New("give it only once")
	}
	if *t = textFlag(text); text == "" {
		return errors.New("it cannot be empty")
	}
	return nil
}

// orderFlag tells the store's order, in which a list streams, from a chosen one.
type orderFlag struct {
	order request.Order
	name  string
}

func (o *orderFlag) Type() string   { return "order" }
func (o *orderFlag) String() string { return o.name }

func (o *orderFlag) Set(text string) (err error) {
	o.name = text
	o.order, err = request.ParseOrder(text)
	return err
}

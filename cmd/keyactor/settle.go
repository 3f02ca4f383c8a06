package main

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/internal/operator"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

func resolveCommand() *cobra.Command {
	var input valueFlags
	var force bool
	cmd := &cobra.Command{
		Use:   "resolve STORE NAME ID (--value JSON | --file PATH)",
		Short: "Complete a halted request with the value that it turned out to have",
		Long: `Complete a halted request with the value that it turned out to have. Whoever
retries the request then gets that value.

The value is JSON. For the default codec, write it as show prints a completed
request of the same tracker. Other codecs than that and JSON need --raw.

This command cannot check the value against the service's Go type, unless that
is the HTTP middleware's response. If it does not fit, retries get an error and
the request does not run. Then resolve it again with --force.`,
		Example: `  keyactor resolve app.db payments order-17 --value '{"Charge": "ch_81"}'
  keyactor resolve app.db payments order-17 --file receipt.json --force
  keyactor resolve app.db exports job-4 --file result.pb --raw`,
		Args: operands("STORE", "NAME", "ID"),
		RunE: onStore(func(ctx context.Context, s *session, args []string) error {
			return s.resolve(ctx, args[0], args[1], &input, force)
		}),
	}
	input.register(cmd)
	cmd.Flags().BoolVar(&force, "force", false, "also replace the outcome of a completed or failed request")
	return cmd
}

func (s *session) resolve(ctx context.Context, name, id string, input *valueFlags, force bool) error {
	// The value comes first, so that the record is not old by the time it has been typed.
	s.progress.stop()
	given, err := input.read(ctx, s.stdin)
	if err != nil {
		return err
	}
	record, err := s.findRequest(ctx, name, id, force, messages.StateHalted)
	if err != nil {
		return err
	}
	codecName := cmp.Or(input.codec, record.Codec)
	if !input.raw {
		if given, err = operator.Encode(record, given, codecName); err != nil {
			return failf(exitUsage, "%w", err)
		}
	}
	content, err := operator.Resolved(record, codecName, given)
	if err != nil {
		return failf(exitUsage, "%w", err)
	}
	if err := s.settle(ctx, record, content, "Resolved %q of %q."); err != nil {
		return err
	}
	if input.raw || !operator.HoldsResponse(record) {
		s.progress.notef("The value was not checked against the service's Go type. If retries cannot decode it, resolve again with --force.\n")
	}
	return nil
}

func releaseCommand() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "release STORE NAME ID",
		Short: "Forget a halted or failed request, so that it may run again",
		Long: `Forget a halted or failed request, so that the next call with its ID runs the
work. Do this only when you know that the work had no effect.`,
		Example: "  keyactor release app.db payments order-17",
		Args:    operands("STORE", "NAME", "ID"),
		RunE: onStore(func(ctx context.Context, s *session, args []string) error {
			record, err := s.findRequest(ctx, args[0], args[1], force, messages.StateHalted, messages.StateFailed)
			if err != nil {
				return err
			}
			return s.settle(ctx, record, operator.Released(record), "Released %q of %q; it may run again.")
		}),
	}
	cmd.Flags().BoolVar(&force, "force", false, "also forget a completed request, whose work may then run twice")
	return cmd
}

// findRequest returns a request in one of the states, or with force in any but processing.
func (s *session) findRequest(ctx context.Context, name, id string, force bool, states ...messages.State) (*store.Record, error) {
	s.progress.begin("waiting for the store")
	if err := s.requireTracker(ctx, name); err != nil {
		return nil, err
	}
	record, err := s.find(ctx, name, id)
	if err != nil {
		return nil, err
	}
	switch state := operator.StateOf(record); {
	case state == messages.StateProcessing:
		return nil, failf(exitRefused, "the request is processing on node %q; if that has died, it halts in %s",
			record.Node, briefly(record.LeaseEnd.Sub(record.Now)))
	case !force && !slices.Contains(states, state):
		return nil, failf(exitRefused, "the request is %v, not halted; --force overrides its outcome", state)
	}
	return record, nil
}

type settled struct {
	Name  string `json:"name"`
	Key   any    `json:"key"`
	Was   string `json:"was"`
	State string `json:"state"`
}

func (s *session) settle(ctx context.Context, record *store.Record, content store.Content, format string) error {
	if err := operator.Settle(ctx, s.store, record, content); errors.Is(err, messages.ErrConflict) {
		return failf(exitRefused, "%w", err)
	} else if err != nil {
		return err
	}
	return s.conclude(settled{record.Name, keyJSON(record), operator.StateOf(record).String(), content.State.String()}, format, record.Key, record.Name)
}

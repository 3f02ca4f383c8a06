package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"math"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/storeadmin"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// What a table says in place of its rows. A list of IDs may consist of one of them.
const (
	noneHalted  = "No request is halted."
	noneRunning = "No request is running."
	noneMatches = "No request matches."
)

func haltedCommand() *cobra.Command {
	return caseCommand(messages.StateHalted, noneHalted, &cobra.Command{
		Use:   "halted STORE [NAME]",
		Short: "List the requests whose outcome is unknown",
		Long: `List the requests whose outcome is unknown, because their work crashed or their
process died. Find out what happened, then resolve or release them. Those commands
take the same filters, or any part of this command's output.

A request with steps goes on when it is retried or reconciled, unless a step is in
doubt that the service cannot ask about. Then use resolve-step or release.

The list includes requests whose lease has run out while no service is running.

AGE counts from the latest halt, so each try of Reconcile resets it. STARTED counts
from the first claim. SEEN names this halt, and stays the same while a step stays
in doubt. REQUEST is an HTTP request's method and path. show has the whole DETAILS.

--find and --reason ignore case. An HTTP key or path matches with or without
percent-encoding. Settling requests does not shift the pages of --limit.`,
		Example: `  keyactor halted app.db
  keyactor halted app.db payments --reason 'timed out' --newer-than 3h --sort oldest
  keyactor halted app.db payments --find 'POST /refunds' --json > refunds.json`,
	})
}

func runningCommand() *cobra.Command {
	return caseCommand(messages.StateProcessing, noneRunning, &cobra.Command{
		Use:     "running STORE [NAME]",
		Short:   "List the requests that are being processed",
		Long:    `List the requests whose process is alive and still at work on them. For one that hangs, see halt.`,
		Example: "  keyactor running app.db --older-than 10m",
	})
}

type caseFlags struct {
	request.Query
	sort    orderFlag
	limit   uint
	idsOnly bool
}

func caseCommand(state messages.State, whenNone string, cmd *cobra.Command) *cobra.Command {
	var flags caseFlags
	registerFilter(cmd, &flags.Filter, state == messages.StateHalted)
	cmd.Flags().Var(&flags.sort, "sort", "oldest or newest by their start, or id (default: the store's order, or oldest in pages)")
	cmd.Flags().UintVar(&flags.limit, "limit", 0, "list a page of `N` requests, and tell how to get the next")
	cmd.Flags().Var((*textFlag)(&flags.After), "after", "go on from this `CURSOR`, which the page before gave")
	cmd.Flags().BoolVar(&flags.idsOnly, "ids", false, "print only the IDs, one to a line, and odd ones in quotes")
	cmd.Args = operands("STORE", "[NAME]")
	cmd.RunE = onStore(func(ctx context.Context, s *session, args []string) error {
		if flags.idsOnly && s.json {
			return failf(exitUsage, "give --ids or --json, not both")
		}
		if err := s.requireTracker(ctx, optional(args)); err != nil {
			return err
		}
		if flags.Filter != (request.Filter{}) || flags.After != "" {
			whenNone = noneMatches
		}
		cases := storeadmin.Cases(ctx, s.watched("reading"), optional(args), state, true)
		if flags.sort.name == "" && flags.limit == 0 && flags.After == "" {
			return s.printCases(ctx, cases, &flags, whenNone)
		}
		return s.printPage(ctx, cases, &flags, whenNone)
	})
	return cmd
}

func (s *session) printPage(ctx context.Context, cases iter.Seq2[*storeadmin.Case, error], flags *caseFlags, whenNone string) error {
	flags.Order, flags.Limit = flags.sort.order, int(min(flags.limit, math.MaxInt32))
	page, err := request.Select(cases, flags.Query)
	if errors.Is(err, messages.ErrInvalid) {
		return failf(exitUsage, "%w", err)
	} else if err != nil {
		return err
	}
	err = s.printCases(ctx, func(yield func(*storeadmin.Case, error) bool) {
		for _, c := range page.Cases {
			if !yield(c, nil) {
				return
			}
		}
	}, flags, whenNone)
	if err == nil && page.Next != "" {
		s.progress.notef("These are %s to %s of %s. The next page: --after %s\n",
			humanize.Comma(int64(page.Before+1)), humanize.Comma(int64(page.Before+len(page.Cases))), humanize.Comma(int64(page.Total)), page.Next)
	}
	return err
}

func (s *session) printCases(ctx context.Context, cases iter.Seq2[*storeadmin.Case, error], flags *caseFlags, whenNone string) error {
	out := s.newListing(func(v *view) []string {
		return []string{
			v.Name, v.Hash, shortened(keyText(v.record), 2*cellWidth), v.age(), shortened(v.Node, cellWidth),
			briefly(v.record.Now.Sub(v.StartedAt)) + " ago", markSign + v.Seen, shortened(cmp.Or(v.route(), "-"), cellWidth),
			shortened(cmp.Or(v.stepsInBrief(), "-"), cellWidth), shortened(cmp.Or(v.Details, "-"), cellWidth), shortened(v.Reason, 2*cellWidth),
		}
	}, "NAME", "HASH", "ID", ">AGE", "NODE", ">STARTED", "SEEN", "REQUEST", "STEPS", "DETAILS", "REASON")
	for c, err := range cases {
		switch {
		case err != nil || !flags.Matches(&c.Case):
		case flags.idsOnly:
			s.progress.stop()
			_, err = fmt.Fprintln(s.stdout, idLine(c.ID))
		default:
			err = out.add(s.viewOf(ctx, c.Record))
		}
		if err != nil {
			return err
		}
	}
	if flags.idsOnly {
		return nil
	}
	return out.end(whenNone)
}

// requireTracker accepts the empty name, which stands for all.
func (s *session) requireTracker(ctx context.Context, name string) error {
	if name == "" {
		return nil
	}
	kind, err := s.kindOf(ctx, name)
	if err == nil && kind == store.KindState {
		return failf(exitRefused, "%q is a set of actors, not a tracker", name)
	}
	if err == nil && kind != store.KindRequest {
		return failf(exitRefused, "%q is a cache, not a tracker", name)
	}
	return err
}

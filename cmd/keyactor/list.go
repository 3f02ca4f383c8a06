package main

import (
	"context"
	"errors"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/internal/storeadmin"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

const (
	defaultLimit = 100
	// cellWidth is where a table cuts a key or a value.
	cellWidth = 48
)

type listFlags struct {
	selection
	state stateFlag
	limit uint
}

func listCommand() *cobra.Command {
	var flags listFlags
	cmd := &cobra.Command{
		Use:   "list STORE [NAME]",
		Short: "List entries and requests, decoded",
		Long: `List entries and requests with their keys and values, in the store's order.

The table cuts long keys and values; show and --json give them whole. HASH
stands for the key wherever a command asks for a KEY or an ID. That costs a scan.

A failed entry is a remembered "not found".`,
		Example: "  keyactor list app.db geocode --tag europe\n  keyactor list app.db payments --state failed --json",
		Args:    operands("STORE", "[NAME]"),
		RunE: onStore(func(ctx context.Context, s *session, args []string) error {
			return s.list(ctx, optional(args), &flags)
		}),
	}
	flags.register(cmd)
	cmd.Flags().Var(&flags.state, "state", "only those that are completed, processing, failed or halted")
	cmd.Flags().UintVar(&flags.limit, "limit", 0, "the most to list; 0 is all (default 100, or all with --json)")
	cmd.PreRun = func(cmd *cobra.Command, _ []string) {
		// A script would not see the note that there is more.
		if asJSON, _ := cmd.Flags().GetBool("json"); !asJSON && !cmd.Flags().Changed("limit") {
			flags.limit = defaultLimit
		}
	}
	return cmd
}

func (s *session) list(ctx context.Context, name string, flags *listFlags) error {
	if err := s.requireName(ctx, name); err != nil {
		return err
	}
	out := s.newListing(func(v *view) []string {
		return []string{v.Name, v.Hash, v.State, v.age(), humanize.Comma(v.Hits), byteSize(v.ValueBytes),
			shortened(keyText(v.record), cellWidth), shortened(v.outcome(), cellWidth)}
	}, "NAME", "HASH", "STATE", ">AGE", ">HITS", ">SIZE", "KEY", "VALUE")
	for record, err := range storeadmin.InState(ctx, s.watched("reading"), store.Query{Name: name, Tag: string(flags.tag)}, messages.State(flags.state)) {
		if err != nil {
			return err
		}
		if !flags.oldEnough(&record) {
			continue
		}
		if flags.limit > 0 && uint(out.count) == flags.limit {
			defer s.progress.notef("There are more than %d; --limit 0 lists all.\n", flags.limit)
			break
		}
		if err := out.add(s.viewOf(ctx, &record)); err != nil {
			return err
		}
	}
	return out.end("No record matches.")
}

type stateFlag messages.State

func (f *stateFlag) Type() string { return "state" }

func (f *stateFlag) String() string {
	if *f == 0 {
		return ""
	}
	return messages.State(*f).String()
}

func (f *stateFlag) Set(text string) error {
	for _, state := range []messages.State{messages.StateCompleted, messages.StateProcessing, messages.StateFailed, messages.StateHalted} {
		if text == state.String() {
			*f = stateFlag(state)
			return nil
		}
	}
	return errors.New("the states are completed, processing, failed and halted")
}

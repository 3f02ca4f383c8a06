package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/internal/operator"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

func haltedCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "halted STORE [NAME]",
		Short: "List the requests whose outcome is unknown",
		Long: `List the requests whose outcome is unknown, because their work crashed or their
process died. They never run again by themselves. Find out what happened, then
resolve or release each.

The list includes requests whose lease has run out while no service is running.`,
		Example: "  keyactor halted app.db\n  keyactor halted app.db payments --json",
		Args:    operands("STORE", "[NAME]"),
		RunE: onStore(func(ctx context.Context, s *session, args []string) error {
			name := optional(args)
			if name != "" {
				if err := s.requireTracker(ctx, name); err != nil {
					return err
				}
			}
			out := s.newListing(func(v *view) []string {
				return []string{v.Name, v.Hash, shortened(keyText(v.record), 2*cellWidth), v.age(), shortened(v.Node, cellWidth), shortened(v.Reason, 2*cellWidth)}
			}, "NAME", "HASH", "ID", ">AGE", "NODE", "REASON")
			for record, err := range operator.InState(ctx, s.watched("reading"), store.Query{Name: name, Kind: store.KindRequest}, messages.StateHalted) {
				if err == nil {
					err = out.add(viewOf(&record))
				}
				if err != nil {
					return err
				}
			}
			return out.end("No request is halted.")
		}),
	}
}

func (s *session) requireTracker(ctx context.Context, name string) error {
	kind, err := s.kindOf(ctx, name)
	if err == nil && kind != store.KindRequest {
		return failf(exitRefused, "%q is a cache, not a tracker", name)
	}
	return err
}

package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/internal/storeclient"
)

func maintainCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "maintain STORE [NAME]",
		Short: "Remove expired records and give their space back",
		Long: `Remove expired entries and requests, and give free space back to the file
system, in small steps between which services keep writing.

A running cache or tracker does this for its own name. Use this after a large
delete, or for names that no service uses any more. Halted requests never expire.`,
		Example: "  keyactor maintain app.db",
		Args:    operands("STORE", "[NAME]"),
		RunE: onStore(func(ctx context.Context, s *session, args []string) error {
			s.progress.begin("maintaining")
			var total int64
			for {
				removed, more, err := s.store.Prune(ctx, optional(args), storeclient.PruneStep)
				s.progress.add(removed)
				if total += int64(removed); err != nil {
					return err
				}
				if !more {
					return s.conclude(map[string]int64{"removed": total}, "Removed %s.", counted(total, "expired record", "expired records"))
				}
			}
		}),
	}
}

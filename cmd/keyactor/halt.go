package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/internal/request"
)

func haltCommand() *cobra.Command {
	b := bulk{ruling: request.Ruling{Verdict: request.Halt}, verb: "halt", done: "halted"}
	cmd := &cobra.Command{
		Use:   "halt STORE NAME ID",
		Short: "Take the claim from a request whose work hangs",
		Long: `Halt a request whose work hangs, although its process is alive. That process
cancels the work's context within about half a second, and can record nothing more.
The request is then halted like any other: find out what happened, and settle it.

A request with steps may resume when it is retried or reconciled, as after a crash.
The process logs the loss of its claim, and publishes no Halted event.`,
		Example: `  keyactor halt app.db payments order-17 --because 'stuck on the bank'
  keyactor halt app.db payments --older-than 10m --dry-run`,
	}
	cmd.Flags().StringVar(&b.ruling.Reason, "because", "", "the `TEXT` to add to the request's reason")
	b.register(cmd, func(ctx context.Context, s *session, args []string) error {
		record, err := s.findRequest(ctx, args[0], args[1], false, request.Halt)
		if err != nil {
			return err
		}
		after, err := s.settle(ctx, record, b.ruling)
		if err != nil {
			return err
		}
		return s.conclude(settledOf(record, after), "Halted %q of %q. Its work on node %q is being cancelled, and may have had an effect.", record.Key, record.Name, record.Node)
	})
	return cmd
}

package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
)

func resolveStepCommand() *cobra.Command {
	var input valueFlags
	ruling := request.Ruling{Verdict: request.ResolveStep}
	cmd := &cobra.Command{
		Use:   "resolve-step STORE NAME ID STEP (--value JSON | --file PATH)",
		Short: "Say that a step of a halted request happened, and with what result",
		Long: `Say that a step of a halted request happened, and with what result. The request
stays halted until a service with its StepVersion resumes it. It then gets that
result in place of running the step. For a step that did not happen, see release.

The result is JSON, written as for resolve. This command cannot check it against
the step's Go type. If it does not fit, the request halts again and the step does
not run. Then resolve the step again with --force.

The step's codec is read from its record. If that names none, it is the default.`,
		Example: `  keyactor show app.db payments order-17
  keyactor resolve-step app.db payments order-17 charge --value '{"Charge": "ch_81"}'
  keyactor resolve-step app.db payments --step charge --from charges.jsonl`,
	}
	b := bulk{ruling: ruling, verb: "resolve a step of", done: "resolved at that step", input: &input}
	b.register(cmd, func(ctx context.Context, s *session, args []string) error {
		ruling.Step = args[2]
		return s.resolveStep(ctx, args[0], args[1], &input, ruling)
	})
	input.register(cmd, "step")
	cmd.Flags().BoolVar(&ruling.Replace, "force", false, "also replace the result of a finished step")
	return cmd
}

func (s *session) resolveStep(ctx context.Context, name, id string, input *valueFlags, ruling request.Ruling) error {
	s.progress.stop()
	given, err := input.read(ctx, s.stdin)
	if err != nil {
		return err
	}
	record, err := s.findRequest(ctx, name, id, false, ruling.Verdict)
	if err != nil {
		return err
	}
	ruling.Result = given
	if err := input.fit(record, &ruling); err != nil {
		return err
	}
	after, err := s.settle(ctx, record, ruling)
	if err != nil {
		return err
	}
	next := whoResumes(after)
	if doubts := after.stepsIn(messages.StepInDoubt); doubts != nil {
		next = "Still in doubt: " + quotedNames(doubts) + "."
	}
	if err := s.conclude(settledOf(record, after), "Resolved step %q of %q of %q. %s", ruling.Step, record.Key, record.Name, next); err != nil {
		return err
	}
	s.progress.notef("The result was not checked against the step's Go type. If the request cannot decode it, resolve the step again with --force.\n")
	return nil
}

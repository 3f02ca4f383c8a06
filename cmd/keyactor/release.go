package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/storeadmin"
	"github.com/keyactor/keyactor/messages"
)

func releaseCommand() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "release STORE NAME ID",
		Short: "Let a halted or failed request run again",
		Long: `Forget a halted or failed request, so that the next call with its ID runs the
work. Do this only when you know that the work had no effect.

Of a request with steps, this says that all the steps in doubt did not happen.
If another step had an effect, the request is not forgotten. It stays halted
until a service with its StepVersion resumes it, on a retry or in Reconcile.

There is a warning if the record shows that the work may yet take effect: a step
in doubt began less than its CheckAfter ago, or an operator halted the request while
it ran. The request is released all the same. --dry-run gives the warning beforehand.`,
		Example: `  keyactor release app.db payments order-17
  keyactor release app.db payments --reason 'connection refused' --dry-run
  keyactor release app.db payments --from unpaid.txt`,
	}
	b := bulk{ruling: request.Ruling{Verdict: request.Release}, verb: "release", done: "released"}
	b.register(cmd, func(ctx context.Context, s *session, args []string) error {
		return s.release(ctx, args[0], args[1], force)
	})
	cmd.Flags().BoolVar(&force, "force", false, "also forget a completed request, whose work and steps may then run twice")
	return cmd
}

func (s *session) release(ctx context.Context, name, id string, force bool) error {
	record, err := s.findRequest(ctx, name, id, force, request.Release)
	if err != nil {
		return err
	}
	before := s.viewOf(ctx, record)
	after, err := s.settle(ctx, record, request.Ruling{Verdict: request.Release})
	if err != nil {
		return err
	}
	result := settledOf(record, after)
	result.Warning = storeadmin.CaseOf(record).InFlight(record.Now)
	if err := s.conclude(result, "Released %q of %q%s", record.Key, record.Name, afterRelease(before, after)); err != nil {
		return err
	}
	if result.Warning != "" {
		s.progress.notef("Warning: %s. If that takes effect, a retry does it twice.\n", result.Warning)
	}
	return nil
}

// warnOfFlights comes before the question, while the person can still wait.
func (s *session) warnOfFlights(targets []target) {
	var count int64
	for i := range targets {
		if targets[i].inFlight != "" {
			count++
		}
	}
	if count > 0 {
		s.progress.notef("Warning: the work of %s may still be in flight. If that takes effect, a retry does it twice.\n", counted(count, "request", "requests"))
	}
}

// whoResumes ends what is said of a request that stays halted.
func whoResumes(after *view) string {
	return "Only " + storeadmin.CaseOf(after.record).Resumer() + " can resume it, on a retry or in Reconcile."
}

// afterRelease ends the sentence that tells of a release.
func afterRelease(before, after *view) string {
	if after.record.State != messages.StateHalted {
		if before.stepsIn(messages.StepFinished) != nil {
			return "; it may run again, and so may its finished steps."
		}
		return "; it may run again."
	}
	text := "."
	if doubts := before.stepsIn(messages.StepInDoubt); doubts != nil {
		text = ": " + quotedNames(doubts) + " did not happen, and may run again."
	}
	if finished := after.stepsIn(messages.StepFinished); finished != nil {
		return text + " The request stays halted, and keeps " + quotedNames(finished) + ". " + whoResumes(after)
	}
	return text + " A Repeatable step may have run, so the request stays halted. " + whoResumes(after)
}

package main

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/storeadmin"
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
retries the request then gets that value, and no further step of it runs.

The value is JSON. For the default codec, write it as show prints a completed
request of the same tracker. Other codecs than that and JSON need --raw.

This command cannot check the value against the service's Go type, unless that
is the HTTP middleware's response. If it does not fit, retries get an error and
the request does not run. Then resolve it again with --force.

If a request's steps are damaged, only this command settles it.

A list gives each request its own value in lines of {"key": ID, "value": VALUE}.`,
		Example: `  keyactor resolve app.db payments order-17 --value '{"Charge": "ch_81"}'
  keyactor resolve app.db payments order-17 --file receipt.json --force
  keyactor resolve app.db exports job-4 --file result.pb --raw
  keyactor resolve app.db payments --from receipts.jsonl --dry-run`,
	}
	b := bulk{ruling: request.Ruling{Verdict: request.Resolve}, verb: "resolve", done: "resolved", input: &input}
	b.register(cmd, func(ctx context.Context, s *session, args []string) error {
		return s.resolve(ctx, args[0], args[1], &input, force)
	})
	input.register(cmd, "tracker")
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
	record, err := s.findRequest(ctx, name, id, force, request.Resolve)
	if err != nil {
		return err
	}
	ruling := request.Ruling{Verdict: request.Resolve, Result: given}
	if err := input.fit(record, &ruling); err != nil {
		return err
	}
	after, err := s.settle(ctx, record, ruling)
	if err == nil {
		err = s.conclude(settledOf(record, after), "Resolved %q of %q.", record.Key, record.Name)
	}
	if err == nil && (input.raw || !storeadmin.HoldsResponse(ruling.Codec, record.Fingerprint)) {
		s.progress.notef("The value was not checked against the service's Go type. If retries cannot decode it, resolve again with --force.\n")
	}
	return err
}

// findRequest returns a request in a state that allows the verdict, or with force in any that has ended.
func (s *session) findRequest(ctx context.Context, name, id string, force bool, verdict request.Verdict) (*store.Record, error) {
	s.progress.begin("waiting for the store")
	if err := s.requireTracker(ctx, name); err != nil {
		return nil, err
	}
	record, err := s.find(ctx, name, id)
	if err != nil {
		return nil, err
	}
	switch state := storeadmin.StateOf(record); {
	case verdict == request.Halt && state != messages.StateProcessing:
		return nil, failf(exitRefused, "the request is %v, not processing", state)
	case verdict != request.Halt && state == messages.StateProcessing:
		return nil, failf(exitRefused, "the request is processing on node %q; if that has died, it halts in %s; if it hangs, see 'keyactor halt'",
			record.Node, briefly(record.LeaseEnd.Sub(record.Now)))
	case verdict == request.ResolveStep && state != messages.StateHalted:
		return nil, failf(exitRefused, "the request is %v, not halted", state)
	case !force && !slices.Contains(verdict.States(), state):
		return nil, failf(exitRefused, "the request is %v, not halted; --force overrides its outcome", state)
	}
	return record, nil
}

// settle returns the request as the ruling has left it.
func (s *session) settle(ctx context.Context, record *store.Record, ruling request.Ruling) (*view, error) {
	content, err := storeadmin.Settle(ctx, s.store, record, ruling)
	if err != nil {
		return nil, failf(exitCodeFor(err), "%w", err)
	}
	after := &view{State: content.State.String(), record: &store.Record{Content: content}}
	if content.State == messages.StateHalted {
		after.addHistory(ctx, s.store)
	}
	return after, nil
}

// settled is the output of --json. The steps are those of a request that stays halted.
type settled struct {
	Name  string     `json:"name"`
	Key   any        `json:"key"`
	Was   string     `json:"was"`
	State string     `json:"state"`
	Steps []stepView `json:"steps,omitzero"`
	// Warning is why a release may have come too early.
	Warning string `json:"warning,omitempty"`
}

func settledOf(before *store.Record, after *view) settled {
	return settled{Name: before.Name, Key: keyJSON(before), Was: storeadmin.StateOf(before).String(), State: after.State, Steps: after.Steps}
}

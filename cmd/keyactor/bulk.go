package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/storeadmin"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// rulingTimeout bounds the wait for one request, which an interrupt does not cut short.
const rulingTimeout = 30 * time.Second

const bulkHelp = `

For many requests, leave out the ID. Select them with the filters, with --all, or
with --from, whose file has an ID or a hash on each line, or is any part of what
halted, running or a dry run printed. There is a result for each request. One that
has changed since it was listed is skipped.`

// bulk is the part of a settling command that takes many requests.
type bulk struct {
	ruling request.Ruling
	// verb and done name the action, as in "release" and "released".
	verb, done string
	// input is nil for an action without a value.
	input *valueFlags

	filter   request.Filter
	from     string
	all, yes bool
}

// register completes a command whose Use has its operands for one request, and has it call one for that.
func (b *bulk) register(cmd *cobra.Command, one func(context.Context, *session, []string) error) {
	cmd.Long += bulkHelp
	registerFilter(cmd, &b.filter, b.ruling.Verdict != request.Halt)
	cmd.Flags().Var((*textFlag)(&b.from), "from", "take the requests from the list at `PATH`; - is standard input")
	cmd.Flags().BoolVar(&b.all, "all", false, "take all the requests of NAME, or of the store")
	cmd.Flags().BoolVar(&b.ruling.DryRun, "dry-run", false, "show each result, and change nothing")
	cmd.Flags().BoolVarP(&b.yes, "yes", "y", false, "do not ask before changing many")
	cmd.Args = b.checkArgs
	cmd.RunE = onStore(func(ctx context.Context, s *session, args []string) error {
		if b.ruling.Step = b.filter.Step; len(args) == 3 {
			b.ruling.Step = args[2]
		}
		if b.many() || b.ruling.DryRun {
			return b.run(ctx, s, args)
		}
		return one(ctx, s, args)
	})
}

func (b *bulk) many() bool { return b.all || b.from != "" || b.filter != request.Filter{} }

func (b *bulk) checkArgs(cmd *cobra.Command, args []string) error {
	names := []string{"STORE", "NAME", "ID"}
	if b.ruling.Verdict == request.ResolveStep {
		names = append(names, "STEP")
	}
	switch {
	case cmd.Flags().Changed("force") && (b.many() || b.ruling.DryRun):
		return errors.New("--force is for one ID, and has no dry run")
	case !b.many() && len(args) == 2:
		return errors.New("ID is missing; for many requests, give a filter, --all or --from")
	case !b.many():
		return operands(names...)(cmd, args)
	case len(args) > 2:
		return errors.New("an ID cannot be combined with a filter, --all or --from")
	case b.all && b.from != "":
		return errors.New("give --all or --from, not both")
	case b.ruling.Verdict == request.ResolveStep && b.filter.Step == "":
		return errors.New("name the step with --step")
	case b.input != nil && b.input.file == "-" && b.from == "-":
		return errors.New("standard input cannot have both the list and the value")
	case b.input != nil && b.from == "":
		// Each tracker has a type of its own.
		return operands("STORE", "NAME")(cmd, args)
	}
	return operands("STORE", "[NAME]")(cmd, args)
}

func (b *bulk) run(ctx context.Context, s *session, args []string) error {
	s.progress.stop()
	entries, err := b.readList(ctx, s, args)
	if err != nil {
		return err
	}
	given, err := b.readValue(ctx, s, entries)
	if err != nil {
		return err
	}
	name := optional(args)
	if err := s.requireTracker(ctx, name); err != nil {
		return err
	}
	sightings, err := b.sight(ctx, s, name)
	if err != nil {
		return err
	}
	targets := filtered(sightings)
	if b.from != "" || len(args) > 1 {
		if targets, err = s.listed(ctx, entries, name, sightings); err != nil {
			return err
		}
	}
	s.warnOfFlights(targets)
	if err := b.confirm(ctx, s, targets); err != nil {
		return err
	}
	s.progress.begin("settling")
	results := request.RuleEach(ctx, len(targets), request.BulkConcurrency, func(i int) (messages.State, error) {
		defer s.progress.add(1)
		return b.rule(ctx, s, &targets[i], given)
	})
	return b.report(s, targets, results)
}

func (b *bulk) readList(ctx context.Context, s *session, args []string) ([]entry, error) {
	if len(args) > 1 {
		return []entry{{id: args[1]}}, nil
	} else if b.from == "" {
		return nil, nil
	}
	data, err := readInput(ctx, "the list", b.from, s.stdin)
	if err != nil {
		return nil, err
	}
	entries, err := parseList(data)
	if err != nil {
		return nil, failf(exitUsage, "cannot read the list: %w", err)
	}
	return entries, nil
}

// readValue returns the value for the requests that have none of their own.
func (b *bulk) readValue(ctx context.Context, s *session, entries []entry) ([]byte, error) {
	if b.input == nil {
		return nil, nil
	}
	if !b.input.given {
		if at := slices.IndexFunc(entries, func(e entry) bool { return e.value == nil }); at >= 0 {
			return nil, failf(exitUsage, `line %d of the list has no "value", or null for one, so give one with --value or --file`, entries[at].line)
		}
		return nil, nil
	}
	given, err := b.input.read(ctx, s.stdin)
	if err == nil {
		// A value that is not JSON at all deserves one error, and not one for each request.
		_, err = b.input.encode(given, storeadmin.CodecJSON, "")
	}
	return given, err
}

func (b *bulk) confirm(ctx context.Context, s *session, targets []target) error {
	var count int64
	var names []string
	for _, t := range targets {
		if t.mark != noMark {
			if count++; !slices.Contains(names, t.name) {
				names = append(names, t.name)
			}
		}
	}
	if b.yes || b.ruling.DryRun || count == 0 {
		return nil
	}
	action := strings.Join([]string{b.verb, counted(count, "request", "requests"), "of", quotedNames(names)}, " ")
	if b.from == "-" && !isTerminal(s.stdin) {
		return failf(exitRefused, "this would %s; standard input has the list, so confirm with --yes", action)
	}
	return s.confirm(ctx, action)
}

func (b *bulk) rule(ctx context.Context, s *session, t *target, given []byte) (messages.State, error) {
	if t.refusal != nil {
		return 0, t.refusal
	}
	ctx, cancel := context.WithTimeoutCause(context.WithoutCancel(ctx), rulingTimeout, fmt.Errorf("no answer in %v", rulingTimeout))
	defer cancel()
	ruling := b.ruling
	ruling.Mark = t.mark
	written, err := storeadmin.Rule(ctx, s.store, t.name, t.id, ruling, func(record *store.Record, ruling *request.Ruling) error {
		input := *b.input
		if ruling.Result = given; t.value != nil {
			ruling.Result, input.raw = t.value, false
		}
		return input.fit(record, ruling)
	})
	if err == nil && !ruling.DryRun && written.State == messages.StateHalted {
		// The result names the halt that this ruling made, so that it can be the next command's list.
		t.mark = storeadmin.CaseOf(&store.Record{Content: written}).Mark()
	}
	return written.State, err
}

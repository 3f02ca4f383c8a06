package main

import (
	"context"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/internal/storeadmin"
	"github.com/keyactor/keyactor/store"
)

func summaryCommand() *cobra.Command {
	var estimate bool
	cmd := &cobra.Command{
		Use:   "summary STORE [NAME]",
		Short: "Count records and their sizes by name",
		Long: `Count the unexpired records of each cache, memo and tracker.

ARGS is the size of the keys or arguments, STORED that of the results as they
are stored, and RAW that of the results before compression. For a tracker, ARGS is
the size of its IDs, or of the steps where a request has some.

PROCESSING and HALTED are exact even with --estimate. HITS lags a running service
by up to 5 seconds.`,
		Example: "  keyactor summary app.db\n  keyactor summary postgres://db.internal/app --estimate",
		Args:    operands("STORE", "[NAME]"),
		RunE: onStore(func(ctx context.Context, s *session, args []string) error {
			summary, err := s.summarize(ctx, optional(args), estimate)
			if err != nil {
				return err
			}
			return s.printSummary(summary)
		}),
	}
	cmd.Flags().BoolVar(&estimate, "estimate", false, "sample large names in place of reading every record; ~ marks an estimate")
	return cmd
}

func (s *session) summarize(ctx context.Context, name string, estimate bool) (summary store.Summary, err error) {
	if err = s.requireName(ctx, name); err != nil {
		return summary, err
	}
	if estimate {
		var inspection store.Inspection
		inspection, err = store.Inspect(ctx, s.store, store.InspectOptions{Name: name})
		summary = inspection.Summary
	} else {
		summary, err = store.Summarize(ctx, s.watched("counting"), store.Query{Name: name})
	}
	if err != nil {
		return summary, err
	}
	return summary, storeadmin.CountUnsettled(ctx, s.store, name, &summary)
}

// requireName tells a mistyped name from one that has nothing to show. Empty is all names.
func (s *session) requireName(ctx context.Context, name string) (err error) {
	if name != "" {
		_, err = s.kindOf(ctx, name)
	}
	return err
}

type usageJSON struct {
	Name       string `json:"name,omitempty"`
	Kind       string `json:"kind,omitempty"`
	Records    int64  `json:"records"`
	Completed  int64  `json:"completed"`
	Processing int64  `json:"processing"`
	Failed     int64  `json:"failed"`
	Halted     int64  `json:"halted"`
	Hits       int64  `json:"hits"`
	ArgsBytes  int64  `json:"args_bytes"`
	ValueBytes int64  `json:"value_bytes"`
	RawBytes   int64  `json:"raw_bytes"`
	Estimated  bool   `json:"estimated"`
}

func usageOf(u store.Usage, kind string) usageJSON {
	return usageJSON{u.Name, kind, u.Records, u.Completed, u.Processing, u.Failed, u.Halted, u.Hits, u.ArgsBytes, u.ValueBytes, u.RawBytes, u.Estimated}
}

func (s *session) printSummary(summary store.Summary) error {
	s.progress.stop()
	names, total := []usageJSON{}, usageOf(summary.Total, "")
	for _, u := range summary.Names {
		names = append(names, usageOf(u, kindName(u.Kind)))
	}
	if s.json || len(names) == 0 {
		return s.conclude(map[string]any{"names": names, "total": total}, "The store is empty.")
	}
	if total.Name = "(total)"; len(names) > 1 {
		names = append(names, total)
	}
	t := newTable(s.stdout, "NAME", "KIND", ">RECORDS", ">PROCESSING", ">FAILED", ">HALTED", ">HITS", ">ARGS", ">STORED", ">RAW")
	for _, u := range names {
		var about string
		if u.Estimated {
			about = "~"
		}
		err := t.add(u.Name, u.Kind, about+humanize.Comma(u.Records), humanize.Comma(u.Processing), about+humanize.Comma(u.Failed), humanize.Comma(u.Halted),
			about+humanize.Comma(u.Hits), about+byteSize(u.ArgsBytes), about+byteSize(u.ValueBytes), about+byteSize(u.RawBytes))
		if err != nil {
			return err
		}
	}
	return t.flush()
}

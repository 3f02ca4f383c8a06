package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// concurrentDeletes lets the deletes of single keys share commits.
const concurrentDeletes = 128

type deleteFlags struct {
	selection
	yes, dryRun bool
}

type deleted struct {
	Deleted int64 `json:"deleted"`
	DryRun  bool  `json:"dry_run"`
}

func deleteCommand() *cobra.Command {
	var flags deleteFlags
	cmd := &cobra.Command{
		Use:   "delete STORE [NAME] [KEY]",
		Short: "Delete cached entries by name, key, tag or age",
		Long: `Delete cached entries: one by its KEY, all of a NAME, or those that the flags
select, in one name or in all. Running services drop them from memory within a
second. Anything more than one KEY needs confirming.

An entry must match all the flags. Services learn of a delete by name or tag at
its end, so repeat one that was interrupted.

A tracker's requests are never deleted; see release.`,
		Example: `  keyactor delete app.db geocode '{"City": "Lima", "Zoom": 3}'
  keyactor delete app.db geocode
  keyactor delete app.db --tag europe --dry-run
  keyactor delete app.db --older-than 30d --yes`,
		Args: operands("STORE", "[NAME]", "[KEY]"),
		RunE: onStore(func(ctx context.Context, s *session, args []string) error {
			if err := s.requireCache(ctx, optional(args)); err != nil {
				return err
			}
			if len(args) == 2 {
				return s.deleteOne(ctx, args[0], args[1], flags.dryRun)
			}
			return s.deleteMany(ctx, optional(args), &flags)
		}),
	}
	cmd.PreRunE = func(_ *cobra.Command, args []string) error {
		switch selected := flags.selection != (selection{}); {
		case len(args) == 1 && !selected:
			return errors.New("say what to delete: a NAME, --tag, --older-than or --idle-for")
		case len(args) == 3 && selected:
			return errors.New("a KEY cannot be combined with --tag, --older-than or --idle-for")
		}
		return nil
	}
	flags.register(cmd)
	cmd.Flags().BoolVarP(&flags.yes, "yes", "y", false, "do not ask before deleting")
	cmd.Flags().BoolVar(&flags.dryRun, "dry-run", false, "only count what would be deleted")
	return cmd
}

func (s *session) requireCache(ctx context.Context, name string) error {
	if name == "" {
		return nil
	}
	kind, err := s.kindOf(ctx, name)
	if err == nil && kind == store.KindRequest {
		return failf(exitRefused, "%q is a tracker, and a deleted request could run twice; 'keyactor release' frees one", name)
	}
	if err == nil && kind == store.KindState {
		return failf(exitRefused, "%q holds actors' states, which only their own turns delete", name)
	}
	return err
}

func (s *session) deleteOne(ctx context.Context, name, typed string, dryRun bool) error {
	record, err := s.find(ctx, name, typed)
	if err == nil && !dryRun {
		_, err = s.store.Delete(ctx, store.Delete{Name: name, Key: record.Key})
	}
	if err != nil {
		return err
	}
	return s.reportDeleted(deleted{1, dryRun})
}

func (s *session) deleteMany(ctx context.Context, name string, flags *deleteFlags) error {
	query := store.Query{Name: name, Kind: store.KindEntry, Tag: string(flags.tag), NoPayloads: true}
	if flags.dryRun || !flags.yes {
		count, names, err := s.countEntries(ctx, query, &flags.selection)
		if err != nil {
			return err
		}
		if flags.dryRun {
			return s.reportDeleted(deleted{count, true})
		}
		if len(names) == 0 {
			return s.reportDeleted(deleted{})
		}
		action := fmt.Sprintf("delete %s of %s", counted(count, "entry", "entries"), shortened(fmt.Sprintf("%q", names), 4*cellWidth))
		if err := s.confirm(ctx, action); err != nil {
			return err
		}
	}
	remove := s.deleteWhole
	if flags.byAge() {
		remove = func(ctx context.Context, q store.Query) (int64, error) { return s.deleteOld(ctx, q, &flags.selection) }
	}
	count, err := remove(ctx, query)
	if err != nil {
		return fmt.Errorf("stopped after %s: %w", counted(count, "entry", "entries"), err)
	}
	return s.reportDeleted(deleted{Deleted: count})
}

// countEntries counts as a store's Delete does: values, and neither claims nor "not found".
func (s *session) countEntries(ctx context.Context, q store.Query, chosen *selection) (count int64, names []string, err error) {
	seen := map[string]bool{}
	for record, err := range s.watched("counting").Scan(ctx, q) {
		if err != nil {
			return 0, nil, err
		}
		if chosen.oldEnough(&record) {
			if seen[record.Name] = true; record.State == messages.StateCompleted {
				count++
			}
		}
	}
	return count, slices.Sorted(maps.Keys(seen)), nil
}

// deleteWhole deletes by name or tag, which also covers the computations in progress.
func (s *session) deleteWhole(ctx context.Context, q store.Query) (total int64, err error) {
	s.progress.begin("deleting")
	names := []string{q.Name}
	if q.Name == "" {
		if names, err = s.store.Names(ctx); err != nil {
			return 0, err
		}
	}
	for _, name := range names {
		count, err := s.store.Delete(ctx, store.Delete{Name: name, Tag: q.Tag})
		s.progress.add(count)
		if total += int64(count); err != nil {
			return total, err
		}
	}
	return total, nil
}

func (s *session) deleteOld(ctx context.Context, q store.Query, chosen *selection) (int64, error) {
	s.progress.begin("deleting")
	var total atomic.Int64
	var scanErr error
	deletes, ctx := errgroup.WithContext(ctx)
	deletes.SetLimit(concurrentDeletes)
	for record, err := range s.store.Scan(ctx, q) {
		if scanErr = err; err != nil {
			break
		}
		if chosen.oldEnough(&record) {
			deletes.Go(func() error {
				count, err := s.store.Delete(ctx, store.Delete{Name: record.Name, Key: record.Key})
				s.progress.add(count)
				total.Add(int64(count))
				return err
			})
		}
	}
	err := cmp.Or(deletes.Wait(), scanErr)
	return total.Load(), err
}

func (s *session) reportDeleted(result deleted) error {
	verb := "Deleted"
	if result.DryRun {
		verb = "Would delete"
	}
	return s.conclude(result, "%s %s.", verb, counted(result.Deleted, "entry", "entries"))
}

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/cmd/keyactor/internal/storecopy"
	"github.com/keyactor/keyactor/internal/storeopen"
)

func copyCommand() *cobra.Command {
	var opts storecopy.Options
	cmd := &cobra.Command{
		Use:   "copy FROM TO",
		Short: "Copy a store to another, as from SQLite to PostgreSQL",
		Long: `Copy every request and cached entry of the store FROM to the store TO, which is
created if it is missing. FROM stays as it is. Actors' states are copied too, and
are counted as requests.

Stop the services first: the copy refuses while requests are live, and fails if
one begins before it ends. Start them on TO only after it has exited with 0.

It can be run again after an interruption. It never overwrites or brings back
what a service or an operator has settled in TO, and leaves TO's other data alone.`,
		Example: "  keyactor copy app.db postgres://app@db.example/shop",
		Args:    operands("FROM", "TO"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if sharesFile(args[0], args[1]) {
				return failf(exitUsage, "%w", storecopy.ErrSameStore)
			}
			return onStore(func(ctx context.Context, s *session, _ []string) error {
				opts.Source, opts.Stage, opts.Progress = sourceName(args[0], s.store), s.progress.begin, s.progress.add
				counts, err := s.copyTo(ctx, args[1], opts)
				if err != nil {
					return withCopyExitCode(err)
				}
				return s.conclude(counts, "%s", describeCopy(counts))
			})(cmd, args)
		},
	}
	cmd.Flags().BoolVar(&opts.KeepConflicts, "keep-conflicts", false, "where FROM and TO differ on a request, keep what TO has")
	cmd.Flags().BoolVar(&opts.RequestsOnly, "requests-only", false, "leave out the cached entries")
	return cmd
}

func (s *session) copyTo(ctx context.Context, location string, opts storecopy.Options) (counts storecopy.Counts, err error) {
	move, err := storecopy.Begin(ctx, s.store, opts)
	if err != nil {
		return counts, err
	}
	s.progress.begin("opening TO")
	to, err := storeopen.Open(ctx, location, storeopen.Options{})
	if err != nil {
		return counts, err
	}
	defer func() { err = errors.Join(err, to.Close()) }()
	if counts, err = move.To(ctx, to); err != nil && !errors.Is(err, storecopy.ErrSameStore) {
		s.progress.notef("The copy has not finished, so TO may lack requests. A service started on it would run those again.\n")
	}
	return counts, err
}

// sharesFile must be asked before TO is opened. Under a hard link, SQLite would
// keep a second log for the same file, and the two would damage it.
func sharesFile(from, to string) bool {
	from, to = realPath(from), realPath(to)
	if to == from+"-wal" || to == from+"-shm" {
		return true
	}
	a, errA := os.Stat(from)
	b, errB := os.Stat(to)
	return errA == nil && errB == nil && os.SameFile(a, b)
}

// realPath resolves as much of a location as exists.
func realPath(location string) string {
	if path, err := filepath.Abs(location); err == nil {
		location = path
	}
	if path, err := filepath.EvalSymlinks(location); err == nil {
		return path
	}
	if folder, err := filepath.EvalSymlinks(filepath.Dir(location)); err == nil {
		return filepath.Join(folder, filepath.Base(location))
	}
	return location
}

// sourceName is the same from any folder, and for any user of a database.
func sourceName(location string, from storeopen.Store) string {
	if _, err := os.Stat(location); err == nil {
		return realPath(location)
	}
	return fmt.Sprint(from)
}

func withCopyExitCode(err error) error {
	if _, refused := errors.AsType[storecopy.Refusal](err); refused {
		return failf(exitRefused, "%w", err)
	}
	if errors.Is(err, storecopy.ErrSameStore) {
		return failf(exitUsage, "%w", err)
	}
	return err
}

func describeCopy(c storecopy.Counts) string {
	text := fmt.Sprintf("Copied %s. Checked that TO holds %s, %s and %s of FROM.", counted(c.Copied, "record", "records"),
		counted(c.Requests, "request", "requests"), counted(c.Receipts, "receipt", "receipts"), counted(c.Entries, "entry", "entries"))
	for _, remark := range []struct {
		count             int64
		format, one, many string
	}{
		{c.Kept, " Left out %s that TO has changed, removed or made itself.", "record", "records"},
		{c.Late, " Left out %s that FROM got during the copy: a service still uses it.", "entry", "entries"},
		{c.Removed, " Removed %s that FROM has dropped or changed.", "stale entry", "stale entries"},
		{c.Others, " TO also holds %s.", "other record", "other records"},
	} {
		if remark.count > 0 {
			text += fmt.Sprintf(remark.format, counted(remark.count, remark.one, remark.many))
		}
	}
	return text
}

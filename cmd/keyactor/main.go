package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"strconv"
	"strings"
	"syscall"

	"github.com/redis/go-redis/v9/logging"
	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/internal/storeadmin"
	"github.com/keyactor/keyactor/internal/storeopen"
)

func main() {
	logging.Disable() // go-redis would print what the command reports itself.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal kills.
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// run returns the exit code.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRoot()
	root.SetArgs(append([]string{}, args...)) // For nil, cobra would read os.Args.
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	began := false
	for _, cmd := range root.Commands() {
		if work := cmd.RunE; work != nil {
			cmd.RunE = func(cmd *cobra.Command, args []string) error {
				began = true
				return work(cmd, args)
			}
		}
	}
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitOK
	}
	code := exitCodeOf(err)
	switch {
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		code, err = exitInterrupted, errors.New("interrupted; what was done stays done")
	case !began:
		code = exitUsage
	}
	fmt.Fprintln(stderr, "keyactor:", errorText(err, args))
	if code == exitUsage {
		fmt.Fprintf(stderr, "Usage: %s\nRun '%s --help' for more.\n", cmd.UseLine(), cmd.CommandPath())
	}
	return code
}

// errorText hides the password of a URL that was typed in the wrong place.
func errorText(err error, args []string) string {
	text := strings.TrimSpace(err.Error())
	for _, arg := range args {
		if strings.HasPrefix(arg, "-") {
			_, arg, _ = strings.Cut(arg, "=")
		}
		hidden := storeopen.Redact(arg)
		text = strings.NewReplacer(strconv.Quote(arg), strconv.Quote(hidden), arg, hidden).Replace(text)
	}
	lines := strings.Split(strings.ReplaceAll(text, "\t", "  "), "\n")
	for i := range lines {
		lines[i] = printable(lines[i])
	}
	return strings.Join(lines, "\n")
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "keyactor COMMAND STORE",
		Short: "Look into a keyactor store and repair it",
		Long: `Look into a keyactor store and repair it, also while services use it.

STORE is the path of an SQLite file, or a postgres:// or redis:// URL. It is never
created or migrated, except as the target of copy. Even reading an SQLite file
needs write access to it and its folder. Put a server's password in PGPASSWORD,
~/.pgpass or REDISCLI_AUTH.

NAME is the name that a cache, memo or tracker was given.

Exit codes: 0 done, 1 failed, 2 wrong usage or input, 3 not found, 4 refused or
not confirmed, 130 interrupted.`,
		Example: `  keyactor summary app.db
  keyactor list app.db geocode
  keyactor halted app.db
  keyactor resolve app.db payments order-17 --value '{"Charge": "ch_81"}'`,
		SilenceErrors: true, SilenceUsage: true,
	}
	if build, ok := debug.ReadBuildInfo(); ok {
		root.Version = build.Main.Version
	}
	root.PersistentFlags().Bool("json", false, "print JSON in place of text")
	root.AddCommand(
		summaryCommand(), listCommand(), showCommand(), deleteCommand(), maintainCommand(), copyCommand(),
		haltedCommand(), resolveCommand(), resolveStepCommand(), releaseCommand(), runningCommand(), haltCommand(),
		inspectCommand(),
	)
	return root
}

// session is one command's work on an open store.
type session struct {
	store    storeopen.Store
	stdin    io.Reader
	stdout   io.Writer
	json     bool
	progress *progress
}

// onStore returns a RunE that opens the first argument, and gives work the rest.
func onStore(work func(ctx context.Context, s *session, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) (err error) {
		s := &session{stdin: cmd.InOrStdin(), stdout: cmd.OutOrStdout(), progress: startProgress(cmd.ErrOrStderr())}
		defer s.progress.stop()
		if s.json, err = cmd.Flags().GetBool("json"); err != nil {
			return err
		}
		s.progress.begin("opening the store")
		s.store, err = storeopen.Open(cmd.Context(), args[0], storeopen.Options{MustExist: true})
		if err != nil {
			return failf(exitCodeOfOpening(args[0], err), "%w", err)
		}
		defer func() { err = errors.Join(err, s.store.Close()) }()
		s.progress.begin("waiting for the store")
		return work(cmd.Context(), s, args[1:])
	}
}

// operands accepts the named arguments, of which those in brackets may be left out.
func operands(names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) > len(names) {
			return fmt.Errorf("expected %s, and got %d arguments", strings.Join(names, " "), len(args))
		}
		if len(args) < len(names) && !strings.HasPrefix(names[len(args)], "[") {
			return fmt.Errorf("%s is missing", names[len(args)])
		}
		for i, arg := range args {
			// An unset shell variable must not widen a command to all names. A cache's key may be empty.
			if arg == "" && names[i] != "KEY" {
				return fmt.Errorf("%s is empty", strings.Trim(names[i], "[]"))
			}
			if strings.Trim(names[i], "[]") == "NAME" {
				if err := storeadmin.CheckName(arg); err != nil {
					return err
				}
			}
		}
		return nil
	}
}

// optional returns the first argument, or "" if there is none.
func optional(args []string) string {
	if len(args) == 0 {
		return ""
	}
	return args[0]
}

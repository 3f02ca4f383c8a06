package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/internal/storeadmin"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

func showCommand() *cobra.Command {
	var raw bool
	cmd := &cobra.Command{
		Use:   "show STORE NAME KEY",
		Short: "Show one entry or request in full",
		Long: `Show one entry or request in full. It counts no hit. A request comes with its
details and its steps.

KEY is a request's ID, an entry's key as JSON, or the hash that list prints.
A key that is a string needs no quotes. Put -- before one that begins with a dash.`,
		Example: `  keyactor show app.db payments order-17
  keyactor show app.db geocode '{"City": "Lima", "Zoom": 3}'
  keyactor show app.db thumbnails 9f86d081884c7d65 --raw > thumbnail.bin`,
		Args: operands("STORE", "NAME", "KEY"),
		RunE: onStore(func(ctx context.Context, s *session, args []string) error {
			if raw && s.json {
				return failf(exitUsage, "give --raw or --json, not both")
			}
			record, err := s.find(ctx, args[0], args[1])
			s.progress.stop()
			switch {
			case err != nil:
				return err
			case raw:
				return s.printRaw(record)
			case s.json:
				return s.printJSON(s.viewOf(ctx, record))
			}
			return s.printRecord(s.viewOf(ctx, record))
		}),
	}
	cmd.Flags().BoolVar(&raw, "raw", false, "write only the value, as its codec encoded it, to a file or a pipe")
	return cmd
}

func (s *session) printRaw(record *store.Record) error {
	if isTerminal(s.stdout) {
		return failf(exitUsage, "--raw writes bytes that a terminal might act on; send them to a file or a pipe")
	}
	if record.State != messages.StateCompleted {
		return failf(exitRefused, "the record is %v, and has no value", storeadmin.StateOf(record))
	}
	if record.Kind == store.KindState && record.ValueSize == 0 {
		return failf(exitRefused, "the record holds only an actor's replies, and has no value")
	}
	raw, err := payload.Unpack(record.Value)
	if err == nil {
		_, err = s.stdout.Write(raw)
	}
	return err
}

func (s *session) printRecord(v *view) error {
	var out strings.Builder
	line := func(label, text string) {
		if text != "" {
			fmt.Fprintf(&out, "%-13s%s\n", label+":", printable(text))
		}
	}
	r := v.record
	line("Name", v.Name+" ("+v.Kind+")")
	line("Key", keyText(r))
	line("Arguments", string(v.Args))
	line("Hash", v.Hash)
	line("State", v.State)
	line("Reason", v.Reason)
	line("Request", v.route())
	line("Details", v.Details)
	line("Fingerprint", v.Fingerprint)
	line("Node", v.Node)
	line("Tags", strings.Join(v.Tags, ", "))
	line("Started", moment(v.StartedAt, r.Now))
	line("Written", moment(v.CreatedAt, r.Now))
	line("Last hit", moment(v.LastHit, r.Now))
	line("Expires", moment(v.ExpiresAt, r.Now))
	line("Lease ends", moment(v.LeaseEnd, r.Now))
	if r.Kind == store.KindEntry {
		line("Hits", humanize.Comma(v.Hits))
		line("Max age", limitText(r.MaxAge))
		line("Max idle", limitText(r.MaxIdle))
	}
	if v.Permanent {
		line("Permanent", "yes")
	}
	line("Codec", v.Codec)
	line("Version", v.Version)
	if r.State == messages.StateCompleted {
		line("Size", byteSize(v.ValueBytes)+" stored, "+byteSize(v.RawBytes)+" raw")
		line("Unreadable", v.ValueError)
	}
	line("StepVersion", v.StepVersion)
	line("Steps", cmp.Or(v.StepsError, v.stepsInBrief()))
	if len(v.Steps) > 0 {
		if err := printSteps(&out, v.Steps); err != nil {
			return err
		}
	}
	if v.Value != nil {
		fmt.Fprintf(&out, "Value:\n%s\n", indented(v.Value))
	}
	_, err := fmt.Fprint(s.stdout, out.String())
	return err
}

// maxIndentedSize bounds the output, since indentation grows with the square of the depth.
const maxIndentedSize = 64 << 10

func indented(value json.RawMessage) []byte {
	if len(value) <= maxIndentedSize {
		if text, err := marshal(value, "  "); err == nil {
			return text
		}
	}
	return value
}

func moment(at, now time.Time) string {
	switch {
	case at.IsZero():
		return ""
	case at.After(now):
		return at.Format(time.RFC3339) + " (in " + briefly(at.Sub(now)) + ")"
	}
	return at.Format(time.RFC3339) + " (" + briefly(now.Sub(at)) + " ago)"
}

func limitText(limit time.Duration) string {
	switch {
	case limit == 0:
		return "none"
	case limit%day == 0:
		return fmt.Sprintf("%dd", limit/day)
	}
	return limit.String()
}

package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
)

// ruled is one result of a bulk action. It can be read back as an entry of a list.
type ruled struct {
	Name    string          `json:"name"`
	Hash    string          `json:"hash"`
	Key     json.RawMessage `json:"key,omitempty"`
	Seen    string          `json:"seen"`
	Value   json.RawMessage `json:"value,omitempty"`
	Result  string          `json:"result"`
	State   string          `json:"state,omitempty"`
	Error   string          `json:"error,omitempty"`
	Warning string          `json:"warning,omitempty"`
	DryRun  bool            `json:"dry_run"`
}

// exitCodeFor returns what one result asks for. Leaving out what the filter excludes is no fault.
func exitCodeFor(err error) int {
	switch {
	case err == nil, errors.Is(err, errNotSelected):
		return exitOK
	case errors.Is(err, context.Canceled):
		return exitInterrupted
	case errors.Is(err, messages.ErrNotFound):
		return exitNotFound
	case errors.Is(err, messages.ErrConflict):
		return exitRefused
	case errors.Is(err, messages.ErrInvalid):
		return exitUsage
	}
	return exitFailed
}

// report prints the results, and ends with the gravest exit code among them.
func (b *bulk) report(s *session, targets []target, results []request.Result) error {
	s.progress.stop()
	out := s.newListing(nil, "NAME", "HASH", "ID", "SEEN", "RESULT")
	counts, codes := map[request.Tally]int64{}, map[int]bool{}
	for i, result := range results {
		t, tally := &targets[i], result.Tally()
		if errors.Is(result.Err, errNotSelected) {
			tally = request.Skipped
		}
		counts[tally]++
		codes[exitCodeFor(result.Err)] = true
		row := ruled{Name: t.name, Hash: t.hash, Seen: t.mark, Value: t.value, Result: string(tally), Error: result.Explanation(), DryRun: b.ruling.DryRun}
		if t.id != "" {
			row.Key = idJSON([]byte(t.id))
		}
		text := row.Result + ": " + row.Error
		if result.Err == nil {
			row.State, text = result.State.String(), b.describe(result.State)
			if row.Warning = t.inFlight; row.Warning != "" {
				text += "; warning: " + row.Warning
			}
		}
		cells := func() []string {
			return []string{t.name, t.hash, shortened(cmp.Or(t.id, "-"), 2*cellWidth), markSign + t.mark, text}
		}
		if err := out.addAny(row, cells); err != nil {
			return err
		}
	}
	if err := out.end(noneMatches); err != nil || len(results) == 0 {
		return err
	}
	summary := b.summarize(counts)
	if codes[exitInterrupted] {
		s.progress.notef("%s\n", summary)
		return context.Canceled
	}
	for _, code := range []int{exitFailed, exitUsage, exitRefused, exitNotFound} {
		if codes[code] {
			return failf(code, "%s", summary)
		}
	}
	s.progress.notef("%s\n", summary)
	return nil
}

func (b *bulk) describe(after messages.State) string {
	text := b.done
	if b.ruling.DryRun {
		text = "would be " + text
	}
	if after == messages.StateHalted && b.ruling.Verdict != request.Halt {
		text += "; stays halted until it resumes"
	}
	return text
}

func (b *bulk) summarize(counts map[request.Tally]int64) string {
	parts := []string{counted(counts[request.Done], "request ", "requests ") + b.describe(messages.StateUnknown)}
	for _, tally := range []request.Tally{request.Skipped, request.Failed, request.NotTried} {
		if counts[tally] > 0 {
			parts = append(parts, fmt.Sprint(humanize.Comma(counts[tally]), " ", tally))
		}
	}
	text := strings.Join(parts, ", ") + "."
	if b.ruling.DryRun {
		text += " Nothing was changed."
	}
	return text
}

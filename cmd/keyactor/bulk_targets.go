package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/storeadmin"
	"github.com/keyactor/keyactor/messages"
)

// noMark is that of a request which was not seen in the state that the action needs.
// It matches no request, also when the results are read back as a list.
var noMark = strings.Repeat("0", request.MarkSize)

// target is one request of a bulk action. Its ID is empty if only the hash is known.
type target struct {
	name, id, hash, mark string
	value                json.RawMessage
	line                 int
	// refusal is why the request is left alone, if that is known beforehand.
	refusal error
	// inFlight is why a release may come too early.
	inFlight string
}

var (
	errNotSelected = errors.New("it does not match NAME or the filter")
	errUnknownHash = fmt.Errorf("%w: no request with this hash is in that state", messages.ErrConflict)
	errTwoReadings = fmt.Errorf("%w: the ID is on record both with and without the spaces, quotes or colours of its line; give its hash", messages.ErrConflict)
)

// sighting is what is kept of a case, whose details and steps may be large.
type sighting struct {
	request.Case
	mark, inFlight string
	matches        bool
}

// sight reads the requests that are in the state which the verdict needs, oldest first.
func (b *bulk) sight(ctx context.Context, s *session, name string) ([]*sighting, error) {
	page, err := request.Select(func(yield func(*sighting, error) bool) {
		for c, err := range storeadmin.Cases(ctx, s.watched("reading"), name, b.ruling.Verdict.Usual(), true) {
			place := request.Case{Tracker: c.Tracker, ID: c.ID, History: request.History{StartedAt: c.StartedAt}}
			seen := &sighting{Case: place, mark: c.Mark(), matches: b.filter.Matches(&c.Case)}
			if b.ruling.Verdict == request.Release {
				seen.inFlight = c.InFlight(c.Record.Now)
			}
			if !yield(seen, err) {
				return
			}
		}
	}, request.Query{})
	return page.Cases, err
}

func filtered(sightings []*sighting) (targets []target) {
	for _, seen := range sightings {
		if seen.matches {
			targets = append(targets, target{name: seen.Tracker, id: seen.ID, hash: request.HashOf(seen.ID), mark: seen.mark, inFlight: seen.inFlight})
		}
	}
	return targets
}

// address names a request by its tracker and its hash.
type address [2]string

// listed returns a target for each request of the list, once.
func (s *session) listed(ctx context.Context, entries []entry, name string, sightings []*sighting) ([]target, error) {
	if at := slices.IndexFunc(entries, func(e entry) bool { return e.name == "" }); at >= 0 && name == "" {
		return nil, failf(exitUsage, "line %d of the list names no tracker, so give NAME", entries[at].line)
	}
	sighted := make(map[address]*sighting, len(sightings))
	for _, seen := range sightings {
		sighted[address{seen.Tracker, request.HashOf(seen.ID)}] = seen
	}
	var targets []target
	first := map[address]int{}
	for _, e := range entries {
		t, err := s.targetOf(ctx, &e, name, sighted)
		if err != nil {
			return nil, err
		}
		if at, repeated := first[address{t.name, t.hash}]; !repeated {
			first[address{t.name, t.hash}], targets = len(targets), append(targets, t)
		} else if earlier := &targets[at]; earlier.mark != t.mark || !bytes.Equal(earlier.value, t.value) {
			return nil, failf(exitUsage, "lines %d and %d of the list have the same request, with different values or from different times", earlier.line, t.line)
		}
	}
	if repeats := len(entries) - len(targets); repeats > 0 {
		s.progress.notef("Ignored %s in the list.\n", counted(int64(repeats), "repeat", "repeats"))
	}
	return targets, nil
}

func (s *session) targetOf(ctx context.Context, e *entry, name string, sighted map[address]*sighting) (t target, err error) {
	t = target{name: cmp.Or(e.name, name), id: e.id, hash: e.hash, mark: noMark, value: e.value, line: e.line}
	if e.asWritten != "" {
		if t.id, err = s.reading(ctx, t.name, e.id, e.asWritten); errors.Is(err, errTwoReadings) {
			t.id, t.refusal = e.asWritten, err
		} else if err != nil {
			return t, err
		}
	}
	if t.id != "" {
		t.hash = request.HashOf(t.id)
	}
	seen := sighted[address{t.name, t.hash}]
	if seen == nil && !e.exact {
		seen = sighted[address{t.name, t.id}]
	}
	if seen != nil {
		t.id, t.hash = seen.ID, request.HashOf(seen.ID)
	}
	switch {
	case t.refusal != nil:
	case name != "" && t.name != name, seen != nil && !seen.matches:
		t.refusal = errNotSelected
	case seen != nil:
		if t.mark = cmp.Or(e.mark, seen.mark); t.mark == seen.mark {
			t.inFlight = seen.inFlight
		}
	case t.id == "":
		t.refusal = errUnknownHash
	}
	return t, nil
}

// reading returns the ID that a line stands for. An ID may have spaces or quotes of its own.
func (s *session) reading(ctx context.Context, name, tidied, asWritten string) (string, error) {
	if len(asWritten) > request.MaxIDSize {
		return tidied, nil
	}
	found, err := s.getAll(ctx, name, [][]byte{[]byte(asWritten)})
	if err != nil || len(found) == 0 {
		return tidied, err
	}
	if found, err = s.getAll(ctx, name, [][]byte{[]byte(tidied)}); err == nil && len(found) > 0 {
		err = errTwoReadings
	}
	return asWritten, err
}

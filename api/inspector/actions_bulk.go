package inspector

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
)

const (
	// maxTargets bounds what the browser holds for one action, and maxBatch one POST of that.
	maxTargets = 100_000
	maxBatch   = 500
)

// serveTargets lists all that match a search, as they stand now, for an action on them.
func (h *handler) serveTargets(ctx context.Context, w http.ResponseWriter, q search) {
	if !h.options.AllowChanges {
		http.Error(w, errReadOnly.Error(), http.StatusForbidden)
		return
	}
	ctx, cancel := context.WithTimeout(ctx, actionTimeout)
	defer cancel()
	survey, targets := h.survey(q, true), []target{}
	for c := range survey.read(ctx) { //nolint:errcheck // a survey keeps its own errors
		if !q.Matches(&c.Case) {
			continue
		}
		if targets = append(targets, targetOf(c)); len(targets) > maxTargets {
			http.Error(w, fmt.Sprintf("More than %d requests match. Narrow the filters, or use the keyactor command.", maxTargets), http.StatusBadRequest)
			return
		}
	}
	// A tracker that cannot be read must not keep another's requests from being settled.
	if len(survey.problems) > 0 && (survey.failed("") || slices.ContainsFunc(survey.unread, q.covers)) {
		http.Error(w, strings.Join(survey.problems, "\n"), http.StatusServiceUnavailable)
		return
	}
	writeJSON(w, targets)
}

// ruledRow is what became of one target.
type ruledRow struct {
	Tally       request.Tally
	Explanation string `json:",omitempty"`
	StaysHalted bool   `json:",omitempty"`
}

func (h *handler) settleMany(ctx context.Context, a *action, verdict request.Verdict) ([]ruledRow, error) {
	switch {
	case len(a.Many) > maxBatch:
		return nil, fmt.Errorf("%w: an action takes at most %d requests", api.ErrInvalid, maxBatch)
	case slices.ContainsFunc(a.Many, func(t target) bool { return t.Mark == "" }):
		return nil, fmt.Errorf("%w: a request has no mark", api.ErrInvalid)
	case verdict.TakesValue() && slices.ContainsFunc(a.Many, func(t target) bool { return t.Tracker != a.Many[0].Tracker }):
		return nil, fmt.Errorf("%w: one value cannot be for several trackers", api.ErrInvalid)
	}
	if verdict == request.Halt && !h.options.ShowKeys {
		if err := h.unmask(ctx, a.Many); err != nil {
			return nil, err
		}
	}
	rows := make([]ruledRow, len(a.Many))
	for i, result := range request.RuleEach(ctx, len(a.Many), request.BulkConcurrency, func(i int) (messages.State, error) {
		t, ruling := &a.Many[i], a.ruling(verdict)
		ruling.Mark = t.Mark
		return h.source.settle(ctx, t.Tracker, string(t.Ref), ruling)
	}) {
		rows[i] = ruledRow{result.Tally(), result.Explanation(), result.Err == nil && result.State == messages.StateHalted && verdict != request.Halt}
	}
	return rows, nil
}

// unmask puts the IDs of running requests in place of their hashes. A hash that is
// left names no request, so its target is skipped.
func (h *handler) unmask(ctx context.Context, targets []target) error {
	survey, ids := h.survey(search{running: true}, false), map[string]string{}
	survey.masked = false
	for c := range survey.read(ctx) { //nolint:errcheck // a survey keeps its own errors
		ids[request.HashOf(c.ID)] = c.ID
	}
	for i, t := range targets {
		if id, running := ids[string(t.Ref)]; running {
			targets[i].Ref = []byte(id)
		} else if survey.failed(t.Tracker) {
			return errors.New(strings.Join(survey.problems, "\n"))
		}
	}
	return nil
}

func writeJSON(w http.ResponseWriter, value any) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(value) // Only the connection can fail.
}

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/storeadmin"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// stepView is a step, decoded.
type stepView struct {
	Name      string          `json:"name"`
	State     string          `json:"state"`
	Key       string          `json:"key"`
	StartedAt time.Time       `json:"started_at,omitzero"`
	Codec     string          `json:"codec,omitempty"`
	Result    json.RawMessage `json:"result,omitempty"`
}

// addHistory leaves Steps nil for a request that was not claimed as resumable.
func (v *view) addHistory(ctx context.Context, s store.Store) {
	r := storeadmin.CaseOf(v.record)
	err := r.Unreadable
	v.Details, v.StartedAt = r.Details, r.StartedAt.UTC()
	v.Method, v.Path = r.Route.Method(), r.Route.Path()
	if r.State == messages.StateHalted || r.State == messages.StateProcessing {
		v.Seen, v.inState = r.Mark(), r.Age
	}
	var steps []storeadmin.Step
	if r.HasSteps() {
		v.StepVersion = r.Progress.StepVersion
		steps, err = storeadmin.Steps(&r.Case, request.Peeking(ctx, s, r.Tracker, r.ID))
	}
	if err != nil {
		v.StepsError = err.Error()
	} else if r.HasSteps() {
		v.Steps = make([]stepView, len(steps))
	}
	for i, step := range steps {
		v.Steps[i] = stepView{step.Name, step.State.String(), step.Key, step.StartedAt.UTC(), step.Codec, resultJSON(&step)}
	}
}

func resultJSON(step *storeadmin.Step) json.RawMessage {
	if len(step.Result) == 0 {
		return nil
	}
	if text, err := encodedJSON(step.Codec, step.Result); err == nil {
		return text
	}
	return bytesJSON(step.Result)
}

// stepsIn returns the names of the steps that are in the state.
func (v *view) stepsIn(state messages.StepState) (names []string) {
	for i := range v.Steps {
		if v.Steps[i].State == state.String() {
			names = append(names, v.Steps[i].Name)
		}
	}
	return names
}

// stepsInBrief is for a table's cell, which may cut it. So the doubts come first.
func (v *view) stepsInBrief() string {
	switch {
	case v.StepsError != "":
		return "(unreadable)"
	case v.Steps == nil:
		return ""
	}
	finished := fmt.Sprint(len(v.stepsIn(messages.StepFinished)), " finished")
	if doubts := v.stepsIn(messages.StepInDoubt); doubts != nil {
		return quotedNames(doubts) + " in doubt, " + finished
	}
	return finished
}

// maxNamed keeps a sentence about steps short.
const maxNamed = 5

func quotedNames(names []string) string {
	var quoted []string
	for _, name := range names[:min(len(names), maxNamed)] {
		quoted = append(quoted, strconv.Quote(name))
	}
	if len(names) > maxNamed {
		return fmt.Sprint(strings.Join(quoted, ", "), " and ", len(names)-maxNamed, " more")
	}
	return strings.Join(quoted, ", ")
}

func printSteps(out io.Writer, steps []stepView) error {
	t := newTable(out, "STEP", "STATE", "STARTED", "KEY", "RESULT")
	for _, step := range steps {
		var started string
		if !step.StartedAt.IsZero() {
			started = step.StartedAt.Format(time.RFC3339)
		}
		if err := t.add(step.Name, step.State, started, step.Key, shortened(string(step.Result), 2*cellWidth)); err != nil {
			return err
		}
	}
	return t.flush()
}

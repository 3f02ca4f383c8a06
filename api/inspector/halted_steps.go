package inspector

import (
	"context"
	"time"

	"github.com/keyactor/keyactor/internal/storeadmin"
	"github.com/keyactor/keyactor/messages"
)

const (
	// stepsShown bounds the steps of one row. Those in doubt have the first claim to it.
	stepsShown = 20
	// stepReadingTime is when a reading stops asking for more requests' steps, which may be large.
	stepReadingTime = time.Second
)

// stepList has some of a request's Count steps, in the order in which they began.
type stepList struct {
	Rows                     []stepRow
	Count, Finished, InDoubt int
	Problem                  string `json:",omitempty"`
}

type stepRow struct {
	// Name is for an action, and Label for people.
	Name, Label  string
	State        string
	Key, Started string
}

// readSteps adds the steps to Tries and Mark only if it lists them, so that no action passes over one unseen.
func (row *haltedRow) readSteps(ctx context.Context, from source, listed *sighting, readingBegan time.Time) *stepList {
	if time.Since(readingBegan) > stepReadingTime {
		return &stepList{Problem: "The steps were not read in time."}
	}
	whole, peek, err := from.request(ctx, listed.Tracker, listed.ID)
	var steps []storeadmin.Step
	if err == nil {
		steps, err = storeadmin.Steps(&whole, peek)
	}
	switch {
	case err != nil:
		return &stepList{Problem: problem("the steps", err)}
	case whole.State != listed.State:
		return &stepList{Problem: "The request has just left this state."}
	}
	if row.Tries = whole.Tries(); whole.Token == listed.Token {
		row.Mark = whole.Mark()
	}
	return listOf(steps)
}

func listOf(steps []storeadmin.Step) *stepList {
	list := &stepList{
		Count:    len(steps),
		Finished: len(storeadmin.Names(steps, messages.StepFinished)), InDoubt: len(storeadmin.Names(steps, messages.StepInDoubt)),
	}
	roomForDoubts := min(list.InDoubt, stepsShown)
	roomForOthers := stepsShown - roomForDoubts
	for _, step := range steps {
		room := &roomForOthers
		if step.State == messages.StepInDoubt {
			room = &roomForDoubts
		}
		if *room--; *room >= 0 {
			list.Rows = append(list.Rows, stepRow{step.Name, exact(step.Name), step.State.String(), step.Key, timeText(step.StartedAt)})
		}
	}
	return list
}

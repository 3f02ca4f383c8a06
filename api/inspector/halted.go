package inspector

import (
	"context"
	"time"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/storeadmin"
)

const (
	haltedShown = 100
	// detailsShown is how many characters of a request's details are shown.
	detailsShown = 2000
)

// haltedList is one page of the Count requests that match a search.
type haltedList struct {
	Rows []haltedRow
	// Before counts the matches on earlier pages. Next is empty on the last.
	Count, Before int
	Next          string
	// Trackers counts each tracker's requests, whether they match or not.
	Trackers map[string]int
	// Running means that the requests are processing, and Failed that some were not read.
	Running, Failed bool
}

type haltedRow struct {
	target
	Reason, Node string
	Age          seconds
	// HTTP means that the request is resolved with an idempotency.Response.
	HTTP           bool
	Route, Details string
	Started        string
	// Tries goes back with an action on this row alone, which is refused if the request has run since.
	Tries string
	// Steps is nil for a request that was not claimed as resumable.
	Steps *stepList
}

// target is what an action on many needs of a request.
type target struct {
	Tracker string
	// ID is for people, and Ref is its bytes.
	ID   string `json:",omitempty"`
	Ref  []byte
	Mark string
}

func targetOf(c *sighting) target { return target{c.Tracker, exact(c.ID), []byte(c.ID), c.Mark()} }

// list returns the page that the search asks for.
func (h *handler) list(ctx context.Context, q search) (list haltedList, problems []string) {
	q.Limit = haltedShown
	survey := h.survey(q, q.Step != "")
	// The cursor has been checked, and a survey keeps its own errors.
	page, _ := request.Select(survey.read(ctx), q.Query)
	list = haltedList{
		Count: page.Total, Before: page.Before, Next: page.Next,
		Trackers: survey.counts, Running: q.running, Failed: len(survey.problems) > 0,
	}
	began := time.Now()
	for _, c := range page.Cases {
		row := haltedRow{
			target: targetOf(c), Reason: c.Reason, Node: exact(c.Node), Age: secondsOf(c.Age), Tries: c.Tries(),
			HTTP:  storeadmin.HoldsResponse(c.codec, c.Fingerprint),
			Route: exact(string(c.Route)), Details: shortened(c.Details, detailsShown), Started: timeText(c.StartedAt),
		}
		if c.HasSteps() {
			row.Steps = row.readSteps(ctx, h.source, c, began)
		}
		list.Rows = append(list.Rows, row)
	}
	return list, survey.problems
}

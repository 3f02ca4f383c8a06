package inspector

import (
	"cmp"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
)

// search is what the page's filters ask for.
type search struct {
	request.Query
	// tracker is empty for all.
	tracker string
	// name is a part of the tracker's name, in any case, as the rest of the page is filtered.
	name    string
	running bool
}

func parseSearch(values url.Values) (q search, err error) {
	q.tracker, q.running = values.Get("tracker"), values.Get("state") == "running"
	q.name = values.Get("name")
	q.Text, q.Reason, q.Step, q.After = values.Get("find"), values.Get("reason"), values.Get("step"), values.Get("after")
	for name, age := range map[string]*time.Duration{"older-than": &q.OlderThan, "newer-than": &q.NewerThan} {
		if !values.Has(name) {
			continue
		}
		if *age, err = time.ParseDuration(values.Get(name)); err != nil || *age <= 0 {
			return q, fmt.Errorf("%s must be more than zero and have a unit, such as 90m", name)
		}
	}
	if q.Order, err = request.ParseOrder(cmp.Or(values.Get("sort"), "newest")); err != nil {
		return q, err
	}
	return q, q.Check()
}

func (q *search) covers(tracker string) bool {
	return (q.tracker == "" || q.tracker == tracker) && strings.Contains(strings.ToLower(tracker), strings.ToLower(q.name))
}

func (q *search) state() messages.State {
	if q.running {
		return messages.StateProcessing
	}
	return messages.StateHalted
}

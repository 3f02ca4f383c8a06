package request

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/keyactor/keyactor/messages"
)

// Order sorts cases. It goes only by what never changes in a request, so that
// settling and resuming move no other request across a cursor.
type Order uint8

// The orders. The first two go by the time of the first claim.
const (
	OldestFirst Order = iota
	NewestFirst
	ByID
)

var orderNames = []string{OldestFirst: "oldest", NewestFirst: "newest", ByID: "id"}

// ParseOrder returns the order with the name.
func ParseOrder(name string) (Order, error) {
	if at := slices.Index(orderNames, name); at >= 0 {
		return Order(at), nil
	}
	return 0, fmt.Errorf("the orders are %s", strings.Join(orderNames, ", "))
}

// place is where a case stands in any order.
type place struct {
	started     int64
	tracker, id string
}

func placeOf(c *Case) place { return place{micros(c.StartedAt), c.Tracker, c.ID} }

func (o Order) compare(a, b place) int {
	var byTime int
	switch o {
	case OldestFirst:
		byTime = cmp.Compare(a.started, b.started)
	case NewestFirst:
		byTime = cmp.Compare(b.started, a.started)
	}
	if byTime != 0 {
		return byTime
	}
	return cmp.Or(strings.Compare(a.id, b.id), strings.Compare(a.tracker, b.tracker))
}

// A cursor has lines: the order, the start, the tracker, the ID, and an empty one
// that shows it to be whole. Only the ID can have a line break of its own.
func (o Order) cursorAt(p place) string {
	return base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "%s\n%d\n%s\n%s\n", orderNames[o], p.started, p.tracker, p.id))
}

func (o Order) parseCursor(cursor string) (p place, err error) {
	if cursor == "" {
		return p, nil
	}
	text, err := base64.RawURLEncoding.DecodeString(cursor)
	whole, complete := strings.CutSuffix(string(text), "\n")
	lines := strings.SplitN(whole, "\n", 4)
	if err == nil && complete && len(lines) == 4 && lines[0] == orderNames[o] {
		if p.started, err = strconv.ParseInt(lines[1], 10, 64); err == nil {
			p.tracker, p.id = lines[2], lines[3]
			return p, nil
		}
	}
	return p, fmt.Errorf("%w: the cursor is damaged, or is from a list in another order than %q", messages.ErrInvalid, orderNames[o])
}

// Query asks for one page of the cases that match a filter.
type Query struct {
	Filter
	Order Order
	// After is the Next of the page before.
	After string
	// Limit is the size of the page. Zero is all.
	Limit int
}

// Check returns the error that Select would have for the cursor.
func (q *Query) Check() error {
	_, err := q.Order.parseCursor(q.After)
	return err
}

// Page is a part of the cases that match.
type Page[C any] struct {
	Cases []C
	// Total counts all that match, and Before those that come before this page.
	Total, Before int
	// Next is empty on the last page.
	Next string
}

// Select reads all the cases, which come in any order, and holds little more than a
// page of them. An error ends the reading, and comes with the page so far.
func Select[C interface{ AsCase() *Case }](cases iter.Seq2[C, error], q Query) (page Page[C], err error) {
	after, err := q.Order.parseCursor(q.After)
	if err != nil {
		return page, err
	}
	compare := func(a, b C) int { return q.Order.compare(placeOf(a.AsCase()), placeOf(b.AsCase())) }
	more := false
	trim := func() {
		slices.SortFunc(page.Cases, compare)
		// A request that changes while it is read may come twice.
		read := len(page.Cases)
		page.Cases = slices.CompactFunc(page.Cases, func(a, b C) bool { return compare(a, b) == 0 })
		if page.Total -= read - len(page.Cases); q.Limit > 0 && len(page.Cases) > q.Limit {
			page.Cases, more = page.Cases[:q.Limit], true
		}
	}
	for c, readErr := range cases {
		if err = readErr; err != nil {
			break
		}
		if !q.Matches(c.AsCase()) {
			continue
		}
		if page.Total++; q.After != "" && q.Order.compare(placeOf(c.AsCase()), after) <= 0 {
			page.Before++
		} else if page.Cases = append(page.Cases, c); q.Limit > 0 && len(page.Cases)/4 >= q.Limit {
			trim()
		}
	}
	if trim(); more {
		page.Next = q.Order.cursorAt(placeOf(page.Cases[q.Limit-1].AsCase()))
	}
	return page, err
}

package inspector

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/keyactor/keyactor/internal/fingerprint"
	"github.com/keyactor/keyactor/internal/spec"
)

const (
	haltedShown = 100
	// haltedRead is where reading one tracker's or store's halted requests stops.
	haltedRead = 10_000
)

// haltedList has the newest of Count halted requests.
type haltedList struct {
	Rows  []haltedRow
	Count int
	// More means that reading stopped at the limit, and Failed that it met an error.
	More, Failed bool
}

type haltedRow struct {
	Tracker, ID, Reason, Node string
	// Ref is the ID's bytes, for an action.
	Ref []byte
	Age seconds
	// HTTP means that the request is resolved with an idempotency.Response.
	HTTP bool

	since time.Time
}

func newHaltedRow(tracker string, r spec.Request[any], now time.Time) haltedRow {
	return haltedRow{
		Tracker: tracker, ID: r.ID, Reason: r.Reason, Node: r.Node,
		Age: secondsOf(now.Sub(r.Since)), HTTP: fingerprint.IsHTTP(r.Fingerprint), since: r.Since,
	}
}

// read adds the requests, and returns the error that ended them.
func (l *haltedList) read(requests iter.Seq2[haltedRow, error]) error {
	defer l.trim()
	count := 0
	for row, err := range requests {
		if err != nil {
			l.Failed = true
			return err
		}
		if count++; count > haltedRead {
			l.More = true
			break
		}
		l.Count++
		if l.Rows = append(l.Rows, row); len(l.Rows) == 4*haltedShown {
			l.trim()
		}
	}
	return nil
}

func (l *haltedList) merge(other haltedList) {
	l.Rows, l.Count = append(l.Rows, other.Rows...), l.Count+other.Count
	l.More, l.Failed = l.More || other.More, l.Failed || other.Failed
	l.trim()
}

func (l *haltedList) trim() {
	slices.SortFunc(l.Rows, func(a, b haltedRow) int {
		return cmp.Or(b.since.Compare(a.since), cmp.Compare(a.Tracker, b.Tracker), cmp.Compare(a.ID, b.ID))
	})
	l.Rows = l.Rows[:min(len(l.Rows), haltedShown)]
}

// finish readies the rows that remain for the page.
func (l *haltedList) finish() {
	for i := range l.Rows {
		row := &l.Rows[i]
		row.Ref, row.ID, row.Node = []byte(row.ID), exact(row.ID), exact(row.Node)
	}
}

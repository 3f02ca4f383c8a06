package request

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/keyactor/keyactor/internal/memsize"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// MaxDetailsSize bounds details, which each renewal of a lease writes again.
const MaxDetailsSize = 64 << 10

// History is what a record tells of a request beyond its state. Its times are
// by the store's clock.
type History struct {
	// StartedAt is the time of the first claim. It is zero in that claim itself.
	StartedAt time.Time
	Details   string
	// Route is that of an HTTP request, and empty for others.
	Route Route
	// Progress is nil for a request that has no steps and was never taken over.
	Progress *Progress
}

// Progress is how far the attempts at a request have come. It is immutable.
type Progress struct {
	// AttemptBegan is the time of the latest claim. It is zero in that claim itself.
	AttemptBegan time.Time
	// Takeovers counts the attempts since the first, or since a person last stepped in.
	// Reconciles counts those among them that Reconcile made.
	Takeovers, Reconciles int
	// ReviewedAt is when a person ended the last doubt about a step.
	ReviewedAt time.Time
	// StepVersion is that of the first claim. AnyVersion lifts it.
	StepVersion string
	AnyVersion  bool
	// HasSteps is the resumable mark: all of the request's effects are in steps.
	HasSteps bool

	// The journal is packed when it comes from a store, until someone needs it.
	journal *Journal
	packed  []byte
}

// HasSteps reports whether the request was claimed as resumable.
func (h *History) HasSteps() bool { return h.Progress != nil && h.Progress.HasSteps }

// Journal returns the steps. It fails for a record that was read without its payload.
func (h *History) Journal() (Journal, error) {
	switch {
	case !h.HasSteps():
		return Journal{}, nil
	case h.Progress.journal != nil:
		return h.Progress.journal.Clone(), nil
	}
	return unpackJournal(h.Progress.packed)
}

// Size estimates the bytes that the history refers to.
func (h *History) Size() int {
	size := len(h.Details) + len(h.Route)
	if p := h.Progress; p != nil && p.journal != nil {
		size += int(memsize.Of(p))
	}
	return size
}

// Edited returns the history with a changed copy of its Progress.
func (h History) Edited(edit func(*Progress)) History {
	var p Progress
	if h.Progress != nil {
		p = *h.Progress
	}
	edit(&p)
	h.Progress = &p
	return h
}

// With returns the history with other steps, which the caller must not change afterwards.
func (h History) With(journal Journal) History {
	return h.Edited(func(p *Progress) { p.journal, p.packed = &journal, nil })
}

// Fill puts the history into a record's content, whose State is set. The steps
// go into Args. The rest goes into Version, which a scan without payloads reads,
// and which the reaper of a version without steps leaves as it is.
func (h *History) Fill(c *store.Content) (err error) {
	c.Version, c.Args = h.notes(), nil
	c.Resumable = h.mayGoOn(c.State)
	if h.HasSteps() {
		if c.Args = h.Progress.packed; h.Progress.journal != nil {
			c.Args, err = h.Progress.journal.pack()
		}
	}
	return err
}

// mayGoOn reports whether a request in the state has steps that a later attempt needs.
func (h *History) mayGoOn(state messages.State) bool {
	if state == messages.StateFailed {
		// A release lets a failed request go on from the steps that had an effect.
		j, err := h.Journal()
		return err != nil || j.MayHaveEffect()
	}
	return h.HasSteps() && (state == messages.StateProcessing || state == messages.StateHalted)
}

// Notes are fields with a space between them: the format, and StartedAt in Unix
// microseconds. If there is more to tell, then follow the flags, AttemptBegan,
// Takeovers, Reconciles, ReviewedAt, the length of StepVersion, and StepVersion
// with Details. With flagRoute, the method and the path are two fields before those last two.
const (
	notesFormat = "1"
	notesFields = 9

	flagProgress   = 1
	flagSteps      = 2
	flagAnyVersion = 4
	flagRoute      = 8
)

func (h *History) notes() string {
	if h.Progress == nil && h.Details == "" && h.Route == "" {
		return notesFormat + " " + strconv.FormatInt(micros(h.StartedAt), 10)
	}
	var p Progress
	var flags int64
	if h.Progress != nil {
		p, flags = *h.Progress, flagProgress
	}
	if p.HasSteps {
		flags |= flagSteps
	}
	if p.AnyVersion {
		flags |= flagAnyVersion
	}
	if h.Route != "" {
		flags |= flagRoute
	}
	notes := append(make([]byte, 0, 128), notesFormat+" "...)
	for _, number := range []int64{micros(h.StartedAt), flags, micros(p.AttemptBegan), int64(p.Takeovers), int64(p.Reconciles), micros(p.ReviewedAt), int64(len(p.StepVersion))} {
		notes = append(strconv.AppendInt(notes, number, 10), ' ')
	}
	if h.Route != "" {
		notes = append(append(notes, h.Route...), ' ')
	}
	return string(notes) + p.StepVersion + h.Details
}

var errNotes = errors.New("the request's history is damaged, or needs a newer version of keyactor")

// HistoryOf reads a stored request. With an error it returns a history without Progress.
func HistoryOf(r *store.Record) (History, error) {
	h, ok := parseNotes(r.Version)
	if h.StartedAt.IsZero() {
		h.StartedAt = r.CreatedAt
	}
	if p := h.Progress; p != nil {
		if p.packed = r.Args; p.AttemptBegan.IsZero() {
			p.AttemptBegan = r.CreatedAt
		}
	}
	if !ok || r.Resumable && !h.HasSteps() {
		return h, errNotes
	}
	return h, nil
}

func parseNotes(notes string) (h History, ok bool) {
	if notes == "" {
		return h, true
	}
	format, rest, _ := strings.Cut(notes, " ")
	var numbers [notesFields - 2]int64
	for i := range numbers {
		field, after, more := strings.Cut(rest, " ")
		number, err := strconv.ParseInt(field, 10, 64)
		if format != notesFormat || err != nil || number < 0 || !more && i > 0 {
			return History{}, false
		}
		if !more {
			return History{StartedAt: moment(number)}, true
		}
		numbers[i], rest = number, after
	}
	flags, versionSize := numbers[1], numbers[6]
	var route Route
	if flags&flagRoute != 0 {
		if route, rest, ok = cutRoute(rest); !ok {
			return History{}, false
		}
	}
	if versionSize > int64(len(rest)) {
		return History{}, false
	}
	h = History{StartedAt: moment(numbers[0]), Details: rest[versionSize:], Route: route}
	if flags&flagProgress != 0 {
		h.Progress = &Progress{
			AttemptBegan: moment(numbers[2]), Takeovers: int(numbers[3]), Reconciles: int(numbers[4]), ReviewedAt: moment(numbers[5]),
			StepVersion: rest[:versionSize], HasSteps: flags&flagSteps != 0, AnyVersion: flags&flagAnyVersion != 0,
		}
	}
	return h, true
}

func micros(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMicro()
}

func moment(micros int64) time.Time {
	if micros == 0 {
		return time.Time{}
	}
	return time.UnixMicro(micros)
}

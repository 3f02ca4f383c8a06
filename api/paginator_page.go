package api

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/keyactor/keyactor/api/internal/cursor"
	"github.com/keyactor/keyactor/api/internal/sortkey"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/pool"
)

// PageRequest selects a page with at most one of After, Before, Last and Number.
// The zero value is the first page.
type PageRequest struct {
	// Limit is the most items to return. Zero is the paginator's DefaultLimit, and
	// more than its MaxLimit is MaxLimit.
	Limit int
	// After takes a page's EndCursor and gives the next page. Before takes its
	// StartCursor and gives the previous one.
	After, Before string
	// Last gives the last Limit rows. Beside Before, it changes nothing.
	Last bool
	// Number counts pages of Limit rows from 1. Unlike a cursor, it shifts when
	// rows come and go.
	Number int
	// ItemCursors asks for the cursor of each item, as Relay's edges need.
	ItemCursors bool `json:",omitempty"`
}

// Page is consecutive rows of one result.
type Page[T any] struct {
	// Items are in sort order, whichever way the request went. The slice is the
	// caller's own, and is not nil.
	Items []T
	// StartCursor and EndCursor mark the first and the last item. A page beyond
	// either end has cursors too, so following them never starts over. They are
	// empty only for an empty result that was asked for without a cursor.
	StartCursor, EndCursor string
	// Cursors has the cursor of each item if the request had ItemCursors, and is
	// otherwise nil. Each can be used as After or as Before.
	Cursors []string `json:",omitempty"`
	// HasNext and HasPrev report whether the result has rows after and before the page.
	HasNext, HasPrev bool
	// Total is the number of rows in the result.
	Total int
}

// window is a request that has been checked.
type window struct {
	PageRequest
	// at is what the cursor in After or Before holds.
	at cursor.Position
	// began is zero unless someone wants the page's event.
	began time.Time
}

func (p *Paginator[F, T]) windowOf(key []byte, request PageRequest) (w window, err error) {
	if p.env.Events.Wants(messages.KindPageHit) || p.env.Events.Wants(messages.KindPageMiss) {
		w.began = time.Now()
	}
	if err = request.validate(); err != nil {
		return w, err
	}
	w.PageRequest = request
	w.Limit = min(cmp.Or(request.Limit, p.options.DefaultLimit), p.options.MaxLimit)
	if text := request.cursor(); text != "" {
		w.at, err = p.cursors.Decode(key, text)
	}
	return w, err
}

func (r *PageRequest) cursor() string { return cmp.Or(r.After, r.Before) }

func (r *PageRequest) validate() error {
	forward, backward, numbered := r.After != "", r.Before != "" || r.Last, r.Number != 0
	switch {
	case r.Limit < 0:
		return notNegative("Limit", r.Limit)
	case r.Number < 0:
		return notNegative("Number", r.Number)
	case forward && backward, numbered && (forward || backward):
		return fmt.Errorf("%w: a page request may have only one of After, Before, Last and Number", ErrInvalid)
	}
	return nil
}

func (w *window) elapsed() time.Duration {
	// The subscriber came while the page was under way.
	if w.began.IsZero() {
		return 0
	}
	return time.Since(w.began)
}

// bounds returns the indexes of the window's first row and of the one after its last.
func bounds[T any](w *window, result *pool.Result[T]) (from, to int) {
	total := result.Len()
	switch {
	case w.Before != "":
		to, _ = result.Search(w.at.Place)
		return max(0, to-w.Limit), to
	case w.Last:
		return max(0, total-w.Limit), total
	case w.After != "":
		var found bool
		if from, found = result.Search(w.at.Place); found {
			from++
		}
	case w.Number-1 > total/w.Limit:
		from = total
	case w.Number > 0:
		from = (w.Number - 1) * w.Limit
	}
	return from, from + min(w.Limit, total-from)
}

func (p *Paginator[F, T]) read(key []byte, w *window, l *listing[T]) (Page[T], error) {
	// Only the rows tell what types their keys have, so this cannot come before the query.
	if !w.at.Fits(l.revised) {
		return Page[T]{}, cursor.ErrReordered
	}
	from, to := bounds(w, l.result)
	span, total := l.result.Read(from, to), l.result.Len()
	page := Page[T]{Items: span.Rows, HasPrev: from > 0, HasNext: to < total, Total: total}
	if w.ItemCursors {
		page.Cursors = p.itemCursors(key, l, from, to)
	}
	start, end := l.position(span.First), l.position(span.Last)
	// From an empty page, going on stays where it is, and turning back gives the nearest rows.
	switch {
	case from < to:
	case w.After != "":
		start.Place, end = sortkey.Last, l.staying(w.at)
	case w.Before != "":
		start, end.Place = l.staying(w.at), sortkey.First
	case total > 0:
		start.Place, end.Place = sortkey.Last, l.result.Read(total-1, total).Last
	default:
		return page, nil
	}
	page.StartCursor, page.EndCursor = p.cursors.Encode(key, start), p.cursors.Encode(key, end)
	return page, nil
}

// staying returns the position with which an empty page hands a cursor back. One
// that a later result may have to refuse must not come back in a newer version.
func (l *listing[T]) staying(at cursor.Position) cursor.Position {
	if at.Fits(true) {
		at.Handle = l.handle
	}
	return at
}

func (p *Paginator[F, T]) itemCursors(key []byte, l *listing[T], from, to int) []string {
	cursors := make([]string, 0, to-from)
	l.result.Places(from, to, func(place string) { cursors = append(cursors, p.cursors.Encode(key, l.position(place))) })
	return cursors
}

func (p *Paginator[F, T]) serveHit(key []byte, w window, l *listing[T]) (Page[T], error) {
	page, err := p.read(key, &w, l)
	if p.env.Events.Wants(messages.KindPageHit) {
		p.env.Events.Publish(&messages.PageHit{Paginator: p.name, FilterHash: filterHash(key), Duration: w.elapsed(), Rows: l.len()})
	}
	return page, err
}

func (p *Paginator[F, T]) serveMiss(key []byte, w window, l *listing[T], err error) (page Page[T], _ error) {
	if err == nil {
		page, err = p.read(key, &w, l)
	}
	if p.env.Events.Wants(messages.KindPageMiss) {
		p.env.Events.Publish(&messages.PageMiss{Paginator: p.name, FilterHash: filterHash(key), Duration: w.elapsed(), Rows: page.Total})
	}
	return page, err
}

func filterHash(key []byte) string {
	return hex.EncodeToString(binary.BigEndian.AppendUint64(nil, xxhash.Sum64(key)))
}

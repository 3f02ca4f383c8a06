package messages

import "errors"

// ErrNotCached means that a page was asked for by its cursor alone, and its
// filter has no result in this process. With the filter, the cursor still works.
var ErrNotCached = errors.New("keyactor: the cursor's result is not cached")

// Page asks a paginator for one page of the result for Filter. The other fields
// mean what they do in api.PageRequest. The reply is a [*Paged].
//
// A paginator also takes [Put], with a filter as Key and its rows as Value,
// [Invalidate] and [Clear].
//
// A Page sees the Put and Invalidate that its sender sent before it. After a Clear, wait for
// the reply.
type Page struct {
	Filter        any
	Limit         int
	After, Before string
	Last          bool
	Number        int
	ItemCursors   bool
	// ByCursor asks as api.Paginator.PageByCursor does. Filter must then be nil.
	// Check the reply's Filter against whoever asks, before you pass the items on.
	ByCursor bool
}

// Paged answers [Page]. Its fields mean what they do in api.Page.
type Paged struct {
	// Filter is the request's. For one with ByCursor it is what
	// api.Paginator.FilterOf returns, or nil where that fails.
	Filter any
	// Request is the message that this one answers. It tells apart the replies
	// to several requests for one filter.
	Request *Page
	// Items is a slice of the paginator's row type, or nil if Err is set.
	Items                  any
	StartCursor, EndCursor string
	HasNext, HasPrev       bool
	Total                  int
	Err                    error
	// Cursors is a []string if the request had ItemCursors and Err is not set, and otherwise nil.
	Cursors any
}

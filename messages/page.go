package messages

// Page asks a paginator for one page of the result for Filter. The other fields
// mean what they do in api.PageRequest. The reply is a [*Paged].
//
// A paginator also takes [Put], with a filter as Key and its rows as Value,
// [Invalidate] and [Clear].
type Page struct {
	Filter        any
	Limit         int
	After, Before string
	Last          bool
	Number        int
}

// Paged answers [Page]. Its fields mean what they do in api.Page.
type Paged struct {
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
}

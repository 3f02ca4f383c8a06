package idempotency

import (
	"iter"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

const (
	replayedHeader = "Idempotent-Replayed"
	expiresHeader  = "Idempotency-Expires"
)

// forOneClient reports whether a header belongs to one client, connection or
// transmission, and so is neither stored nor replayed.
func forOneClient(canonicalName string) bool {
	switch canonicalName {
	case "Set-Cookie", "Set-Cookie2", "Content-Length", "Date", replayedHeader, expiresHeader,
		"Connection", "Keep-Alive", "Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization",
		"Proxy-Connection", "Te", "Trailer", "Transfer-Encoding", "Upgrade":
		return true
	}
	return false
}

// describesResponse reports whether the handler's value of a header must win
// over a default that outer middleware sets, since the body would be misread or
// cached wrongly without it.
func describesResponse(canonicalName string) bool {
	switch canonicalName {
	case "Location", "Etag", "Last-Modified", "Cache-Control", "Expires":
		return true
	}
	return strings.HasPrefix(canonicalName, "Content-")
}

// namesIn yields the header names that a header such as Connection lists.
func namesIn(values []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, value := range values {
			for name := range strings.SplitSeq(value, ",") {
				if !yield(http.CanonicalHeaderKey(strings.TrimSpace(name))) {
					return
				}
			}
		}
	}
}

// keepHeader gives the response what the handler added to the outer header. It
// shares sent if that is all of it.
func (r *Response) keepHeader(sent, outer http.Header) {
	r.Header = sent
	shared := true
	own := func() http.Header {
		if shared {
			r.Header, shared = maps.Clone(sent), false
		}
		return r.Header
	}
	for name, values := range sent {
		earlier, found := outer[name]
		switch {
		case forOneClient(http.CanonicalHeaderKey(name)) || strings.HasPrefix(name, http.TrailerPrefix) || found && slices.Equal(values, earlier):
			delete(own(), name)
		case len(earlier) > 0 && len(values) > len(earlier) && slices.Equal(values[:len(earlier)], earlier):
			own()[name] = values[len(earlier):]
			r.appended = append(r.appended, name)
		}
	}
	for name := range namesIn(sent["Connection"]) {
		delete(own(), name)
	}
}

// keepTrailer gives the response the trailers in the handler's final header.
func (r *Response) keepTrailer(final http.Header, declared []string) {
	keep := func(name string, values []string) {
		if len(values) > 0 && isToken(name) && !forOneClient(name) {
			if r.Trailer == nil {
				r.Trailer = http.Header{}
			}
			r.Trailer[name] = slices.Clone(values)
		}
	}
	for name := range namesIn(declared) {
		keep(name, final[name])
	}
	for name, values := range final {
		if name, isTrailer := strings.CutPrefix(name, http.TrailerPrefix); isTrailer {
			keep(http.CanonicalHeaderKey(name), values)
		}
	}
}

// mergeHeader adds the response's header to what outer middleware has set for a repeat.
func (r *Response) mergeHeader(header http.Header) {
	for name, values := range r.Header {
		canonical := http.CanonicalHeaderKey(name)
		outer, isSet := header[canonical]
		switch {
		case forOneClient(canonical):
		case !isSet:
			header[canonical] = slices.Clone(values)
		case canonical == "Vary" || canonical == "Link" || slices.Contains(r.appended, name):
			header[canonical] = slices.Concat(outer, values)
		case describesResponse(canonical):
			header[canonical] = slices.Clone(values)
		}
	}
}

func replaceHeader(header, with http.Header) {
	clear(header)
	maps.Copy(header, with)
}

func sameHeader(a, b http.Header) bool { return maps.EqualFunc(a, b, slices.Equal) }

// headerSnapshots lets responses in a row that have the same header keep one copy
// of it. A map takes more memory than most bodies.
type headerSnapshots struct{ last atomic.Pointer[http.Header] }

// of returns a copy of header that must not be changed.
func (s *headerSnapshots) of(header http.Header) http.Header {
	if last := s.last.Load(); last != nil && sameHeader(header, *last) {
		return *last
	}
	snapshot := header.Clone()
	s.last.Store(&snapshot)
	return snapshot
}

type httpDate struct {
	second int64
	text   string
}

// lastExpiry spares the requests of one second the formatting of their date.
var lastExpiry atomic.Pointer[httpDate]

// setExpiry takes the zero time for a record that is kept for good.
func setExpiry(header http.Header, expiry time.Time) {
	if expiry.IsZero() {
		return
	}
	date := lastExpiry.Load()
	if date == nil || date.second != expiry.Unix() {
		date = &httpDate{expiry.Unix(), expiry.UTC().Format(http.TimeFormat)}
		lastExpiry.Store(date)
	}
	header[expiresHeader] = []string{date.text}
}

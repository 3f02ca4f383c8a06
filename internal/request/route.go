package request

import "strings"

// maxRoutePart is where a method or a path is cut.
const maxRoutePart = 1024

// Route is an HTTP request's method and path, with one space between them.
type Route string

// NewRoute keeps neither of its arguments, which may be parts of a longer text.
func NewRoute(method, path string) Route { return Route(routePart(method) + " " + routePart(path)) }

func routePart(text string) string {
	if text = strings.ReplaceAll(text, " ", "%20"); len(text) > maxRoutePart {
		return strings.ToValidUTF8(text[:maxRoutePart-len("…")], "") + "…"
	}
	return text
}

// Method returns the request's method.
func (r Route) Method() string {
	method, _, _ := strings.Cut(string(r), " ")
	return method
}

// Path returns the request's path, escaped as the client sent it.
func (r Route) Path() string {
	_, path, _ := strings.Cut(string(r), " ")
	return path
}

// cutRoute takes a route and the space after it from the start of notes.
func cutRoute(notes string) (route Route, rest string, ok bool) {
	_, rest, _ = strings.Cut(notes, " ")
	if _, rest, ok = strings.Cut(rest, " "); !ok {
		return "", "", false
	}
	return Route(notes[:len(notes)-len(rest)-1]), rest, true
}

package fingerprint

import (
	"crypto/sha256"
	"io"
	"maps"
	"mime/multipart"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// These open each field or part, and close the list.
const (
	nextItem  = '+'
	endOfList = '.'
)

// fields writes a query or a URL-encoded form, decoded and sorted by name.
func (w *writer) fields(encoded string) bool {
	// Servers disagree on whether a semicolon separates fields.
	return !strings.Contains(encoded, ";") && w.attempt(asFields, func() bool {
		base := len(w.items)
		for field := range strings.SplitSeq(encoded, "&") {
			if field != "" && !w.field(field) {
				return false
			}
		}
		w.sortItems(base)
		w.mark(endOfList)
		return true
	})
}

func (w *writer) field(field string) bool {
	name, value, hasValue := strings.Cut(field, "=")
	if strings.ContainsFunc(name, foreignToNames) {
		return false
	}
	name, nameErr := url.QueryUnescape(name)
	value, valueErr := url.QueryUnescape(value)
	if nameErr != nil || valueErr != nil {
		return false
	}
	it := w.beginField(name)
	w.text(name)
	if hasValue {
		w.mark('=')
		w.text(value)
	}
	w.endField(it)
	return true
}

// foreignToNames spots XML, broken JSON and prose that is labelled as a form.
// In those a plus is not a space, and the order matters.
func foreignToNames(r rune) bool { return r <= ' ' || strings.ContainsRune(`"<>{}`, r) }

// beginField writes what a field sorts by. Fields such as item[][size] and
// item[][colour] sort as one, because their order says which item each is for.
func (w *writer) beginField(name string) item {
	start := len(w.out)
	list, _, _ := strings.Cut(name, "[]")
	w.mark(nextItem)
	w.text(list)
	return item{start: start, nameEnd: len(w.out)}
}

func (w *writer) endField(it item) {
	it.end = len(w.out)
	w.items = append(w.items, it)
}

// HasParsedForm reports whether r's body has been read into its form fields,
// as middleware that checks a CSRF token does.
func HasParsedForm(r *http.Request) bool {
	return len(r.PostForm) > 0 || r.MultipartForm != nil && len(r.MultipartForm.File) > 0
}

// parsedForm writes the fields and files that were taken out of the body.
func (w *writer) parsedForm(r *http.Request) {
	w.mark(asParsed)
	w.text(r.PostForm.Encode())
	if r.MultipartForm != nil {
		for _, name := range slices.Sorted(maps.Keys(r.MultipartForm.File)) {
			for _, file := range r.MultipartForm.File[name] {
				w.mark(nextItem)
				w.partHeader(file.Header)
				w.upload(file)
			}
		}
	}
	w.mark(endOfList)
}

func (w *writer) upload(header *multipart.FileHeader) {
	hash := sha256.New()
	file, err := header.Open()
	if err == nil {
		_, err = io.Copy(hash, file)
		file.Close()
	}
	if err != nil {
		// The text names a temporary file, so no other request matches.
		io.WriteString(hash, err.Error()) //nolint:errcheck // a hash takes every write
	}
	w.out = hash.Sum(w.out)
}

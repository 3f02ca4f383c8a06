package fingerprint

import (
	"bytes"
	"io"
	"maps"
	"mime"
	"mime/multipart"
	"net/textproto"
	"slices"
)

// maxParts is ten times what net/http accepts in a form.
const maxParts = 10_000

// multipart writes each part's header and content, without the boundary. Only
// the parts of a form may change places.
func (w *writer) multipart(body []byte, boundary string, isForm bool) bool {
	// The reader takes some bodies that break off for whole ones.
	if !bytes.HasSuffix(bytes.TrimRight(body, " \t\r\n"), []byte("--"+boundary+"--")) {
		return false
	}
	return w.attempt(asMultipart, func() bool {
		base := len(w.items)
		parts := multipart.NewReader(bytes.NewReader(body), boundary)
		var content bytes.Buffer
		for range maxParts + 1 {
			part, err := parts.NextRawPart()
			if err == io.EOF { //nolint:errorlint // a wrapped EOF means that the body broke off
				w.sortItems(base)
				w.mark(endOfList)
				return true
			}
			if content.Reset(); err == nil {
				_, err = content.ReadFrom(part)
			}
			if err != nil {
				return false
			}
			w.part(part, content.Bytes(), isForm)
		}
		return false
	})
}

func (w *writer) part(part *multipart.Part, content []byte, isForm bool) {
	name := ""
	if isForm {
		name = part.FormName()
	}
	it := w.beginField(name)
	mediaType := w.partHeader(part.Header)
	// A file is its bytes, even if those are JSON.
	if !isForm || part.FileName() != "" || !isJSON(mediaType) || !w.json(content) {
		w.digest(content)
	}
	w.endField(it)
}

func (w *writer) partHeader(header textproto.MIMEHeader) (mediaType string) {
	w.count(len(header))
	for _, name := range slices.Sorted(maps.Keys(header)) {
		w.text(name)
		w.count(len(header[name]))
		for i, value := range header[name] {
			switch {
			case name == "Content-Type" && i == 0:
				mediaType, _ = w.contentType(value)
			case name == "Content-Disposition":
				w.disposition(value)
			default:
				w.text(value)
			}
		}
	}
	return mediaType
}

func (w *writer) disposition(value string) {
	if kind, params, err := mime.ParseMediaType(value); err == nil {
		w.parameterized(kind, params)
	} else {
		w.mark(asBytes)
		w.text(value)
	}
}

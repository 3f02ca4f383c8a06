package fingerprint

import (
	"bytes"
	"io"
	"maps"
	"mime"
	"mime/multipart"
	"net/textproto"
	"slices"
	"strings"
)

// maxParts is ten times what net/http accepts in a form.
const maxParts = 10_000

// maxHeaderItems bounds the headers and their parameters in all parts, as each takes far more memory than its text.
const maxHeaderItems = 10 * maxParts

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
		// With this room nothing grows, whatever the sizes of the parts.
		content, headerItems := bytes.NewBuffer(make([]byte, 0, len(body)+bytes.MinRead)), 0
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
			if headerItems += countItems(part.Header); headerItems > maxHeaderItems {
				return false
			}
			if len(w.out) > maxPooled/4 && w.spareSize < len(body) {
				// These parts do not shrink to their digests.
				w.reserve(len(body) + len(body)/minAliasPair)
			}
			w.part(part, content.Bytes(), isForm)
		}
		return false
	})
}

func countItems(header textproto.MIMEHeader) (n int) {
	for _, values := range header {
		for _, value := range values {
			n += 1 + strings.Count(value, ";")
		}
	}
	return n
}

func (w *writer) part(part *multipart.Part, content []byte, isForm bool) {
	name := ""
	if isForm {
		name = part.FormName()
	}
	it := w.beginField([]byte(name))
	mediaType := w.partHeader(part.Header)
	// A file is its bytes, even if those are JSON. So is what the reader would first decode.
	encoded := strings.EqualFold(part.Header.Get("Content-Transfer-Encoding"), "quoted-printable")
	if !isForm || part.FileName() != "" || encoded || !isJSON(mediaType) || !w.json(content) {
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

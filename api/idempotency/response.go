package idempotency

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"unicode/utf8"
)

const (
	formatVersion = 1
	// maxStoredText is the longest body that is stored as text, which escapes can make six times as long.
	maxStoredText = 1 << 20
)

// omission says why a response has no replay. The values are stored.
type omission string

const (
	tooLarge    omission = "too-large"
	hijacked    omission = "hijacked"
	wrongLength omission = "wrong-length"
	timedOut    omission = "timed-out"
)

var omissions = map[omission]string{
	tooLarge:    "its response was too large to keep",
	hijacked:    "its handler took over the connection",
	wrongLength: "its response did not have the length that it declared",
	timedOut:    "its deadline passed in mid-response, which may have cut that short",
}

// Response is what repeats of a request are given. One that comes from the
// tracker is shared, and must not be changed.
//
// It is stored as JSON, and an operator who resolves a request writes the same:
//
//	{"status": 201, "header": {"Location": "/orders/7"}, "json": {"order": 7}}
//
// A header has one value or a list. In place of "json", which also sets the
// Content-Type, "body" takes text or {"base64": "..."}. "trailer" is like
// "header". Only "status" is required.
type Response struct {
	// Status is from 200 to 999. Zero stands for 200.
	Status  int
	Header  http.Header
	Body    []byte
	Trailer http.Header

	// appended names the headers whose values follow those of outer middleware.
	appended []string
	omitted  omission
}

type storedResponse struct {
	Version  int             `json:"version"`
	Status   *int            `json:"status"`
	Header   storedHeader    `json:"header,omitempty"`
	Appended []string        `json:"appended,omitempty"`
	Body     storedBytes     `json:"body,omitempty"`
	JSON     json.RawMessage `json:"json,omitempty"`
	Trailer  storedHeader    `json:"trailer,omitempty"`
	Omitted  omission        `json:"omitted,omitempty"`
}

// MarshalJSON writes the stored form.
func (r Response) MarshalJSON() ([]byte, error) {
	if err := r.check(); err != nil {
		return nil, err
	}
	return json.Marshal(storedResponse{
		Version: formatVersion, Status: &r.Status, Header: storedHeaderOf(r.Header), Appended: r.appended,
		Body: r.Body, Trailer: storedHeaderOf(r.Trailer), Omitted: r.omitted,
	})
}

// UnmarshalJSON reads the stored form. It refuses members that it does not know.
func (r *Response) UnmarshalJSON(data []byte) error {
	stored := storedResponse{Version: formatVersion}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	switch err := decoder.Decode(&stored); {
	case stored.Version != formatVersion:
		return fmt.Errorf("the response has format version %d; this build reads version %d", stored.Version, formatVersion)
	case err != nil:
		return fmt.Errorf(`a response is an object with "status", "header", and "json" or "body": %w`, err)
	case stored.Status == nil:
		return errors.New(`the response has no "status"`)
	case stored.JSON != nil && stored.Body != nil:
		return errors.New(`the response has both "json" and "body"`)
	}
	*r = Response{
		Status: *stored.Status, Header: stored.Header.header(), Body: stored.Body, Trailer: stored.Trailer.header(),
		appended: stored.Appended, omitted: stored.Omitted,
	}
	if stored.JSON != nil {
		r.setJSON(stored.JSON)
	}
	return r.check()
}

func (r *Response) setJSON(body []byte) {
	r.Body = body
	for name := range r.Header {
		if http.CanonicalHeaderKey(name) == "Content-Type" {
			return
		}
	}
	if r.Header == nil {
		r.Header = http.Header{}
	}
	r.Header.Set("Content-Type", "application/json")
}

func (r *Response) check() error {
	switch {
	case r.omitted != "" && omissions[r.omitted] == "":
		return errors.New(`the response has an unknown reason in "omitted"`)
	case r.omitted == "" && r.Status != 0 && (r.Status < 200 || r.Status > 999):
		return fmt.Errorf("the response's status (%d) must be from 200 to 999", r.Status)
	}
	return nil
}

type storedHeader map[string]storedValues

func storedHeaderOf(header http.Header) storedHeader {
	stored := make(storedHeader, len(header))
	for name, values := range header {
		list := make(storedValues, len(values))
		for i, value := range values {
			list[i] = storedBytes(value)
		}
		stored[name] = list
	}
	return stored
}

func (s storedHeader) header() http.Header {
	if len(s) == 0 {
		return nil
	}
	header := make(http.Header, len(s))
	for name, list := range s {
		values := make([]string, len(list))
		for i, value := range list {
			values[i] = string(value)
		}
		header[name] = values
	}
	return header
}

// storedValues is written as a list, and also read from a single value.
type storedValues []storedBytes

func (s *storedValues) UnmarshalJSON(data []byte) error {
	if data[0] == '[' {
		return json.Unmarshal(data, (*[]storedBytes)(s))
	}
	*s = make(storedValues, 1)
	return (*s)[0].UnmarshalJSON(data)
}

// storedBytes is text where it can be, so that an operator can read it.
type storedBytes []byte

type base64Bytes struct {
	Base64 []byte `json:"base64"`
}

func (s storedBytes) MarshalJSON() ([]byte, error) {
	if len(s) <= maxStoredText && utf8.Valid(s) && bytes.IndexByte(s, 0) < 0 {
		return json.Marshal(string(s))
	}
	return json.Marshal(base64Bytes{s})
}

func (s *storedBytes) UnmarshalJSON(data []byte) error {
	if data[0] != '{' {
		var text string
		err := json.Unmarshal(data, &text)
		*s = storedBytes(text)
		return err
	}
	var encoded base64Bytes
	if json.Unmarshal(data, &encoded) != nil || encoded.Base64 == nil {
		return errors.New(`a body or a header's value must be text or {"base64": "..."}`)
	}
	*s = encoded.Base64
	return nil
}

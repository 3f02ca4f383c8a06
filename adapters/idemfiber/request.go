package idemfiber

import (
	"bytes"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/gofiber/fiber/v2"
	"github.com/valyala/fasthttp"
)

// requestOf returns the request without its body. fasthttp reuses its buffers and
// the tracker keeps the key, so each string is a copy.
func requestOf(c *fiber.Ctx) *http.Request {
	from := c.Request()
	r := &http.Request{
		Method: strings.Clone(c.Method()), RequestURI: string(from.Header.RequestURI()), Host: string(from.Host()),
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Header: http.Header{},
		RemoteAddr: c.Context().RemoteAddr().String(), TLS: c.Context().TLSConnectionState(),
	}
	var err error
	if r.URL, err = url.ParseRequestURI(r.RequestURI); err != nil {
		// fiber routes paths that net/http refuses, such as /100%.
		path, query, _ := strings.Cut(r.RequestURI, "?")
		r.URL = &url.URL{Path: path, RawQuery: query}
	}
	from.Header.VisitAll(func(name, value []byte) { r.Header.Add(string(name), string(value)) })
	r.Header.Del("Host")
	return r.WithContext(c.UserContext())
}

func addBody(r *http.Request, from *fasthttp.Request) {
	if from.IsBodyStream() {
		r.Body, r.ContentLength = io.NopCloser(from.BodyStream()), int64(max(from.Header.ContentLength(), -1))
		return
	}
	body := from.Body()
	r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
}

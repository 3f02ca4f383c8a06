package fingerprint

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

const (
	jsonType = "application/json"
	formType = "application/x-www-form-urlencoded"
)

type request struct{ method, target, contentType, body string }

func (q request) build() *http.Request {
	r := httptest.NewRequest(q.method, q.target, strings.NewReader(q.body))
	r.Header.Set("Content-Type", q.contentType)
	return r
}

func (q request) fingerprint() string { return Request(q.build(), []byte(q.body)) }

func post(contentType, body string) request { return request{"POST", "/", contentType, body} }

func at(target string) request { return request{"POST", target, "", ""} }

func parts(subtype, boundary string, parts ...string) request {
	body := ""
	for _, part := range parts {
		body += "--" + boundary + "\r\n" + part + "\r\n"
	}
	return post("multipart/"+subtype+"; boundary="+boundary, body+"--"+boundary+"--\r\n")
}

func field(name, value string) string {
	return `Content-Disposition: form-data; name="` + name + "\"\r\n\r\n" + value
}

func file(name, contentType, content string) string {
	return `Content-Disposition: form-data; name="f"; filename="` + name + "\"\r\nContent-Type: " + contentType + "\r\n\r\n" + content
}

func jsonField(text string) string { return "Content-Type: application/json\r\n" + field("meta", text) }

func nested(depth int, inner string) string {
	return strings.Repeat("[", depth) + inner + strings.Repeat("]", depth)
}

// Requests match if and only if they are in the same row.
var spellings = [][]request{
	{at("/"), at("/?"), at("http://example.com/"), post(jsonType, "")},
	{{"PATCH", "/", "", ""}},
	{at("/a/b")}, {at("/a%2Fb")}, {at("/a/b/")},
	{at("/?a=1&b=x+y"), at("/?b=x%20y&a=1"), at("/?%61=1&&b=x+y&")},
	{at("/?a=1&b=x%2By")}, {at("/?a=1%26b=x+y")},
	{at("/?a=1&a=2")}, {at("/?a=2&a=1")}, {at("/?a=12")},
	{at("/?a=1&A=2&b=3"), at("/?b=3&a=1&%41=2")}, {at("/?A=2&a=1&b=3")},
	{at("/?%e4=1&%f6=2"), at("/?%f6=2&%e4=1")},
	{at("/?a")}, {at("/?a=")},
	{at("/?a=%zz")}, {at("/?a=%zy")}, {at("/?a=%25zz")},
	{at("/?a=1;b=2")}, {at("/?a=1%3Bb=2")},

	{
		post(jsonType, `{"a":1,"b":{"c":[true,null],"d":"é/😀"}}`),
		post("Application/JSON; charset=UTF-8", " {\r\n\t\"b\" : {\"d\":\"\\u00e9\\/\\ud83d\\uDE00\", \"c\":[ true , null ]}, \"\\u0061\":1}\n"),
	},
	{post("application/merge-patch+json", `{"a":1,"b":2}`), post("application/merge-patch+json", `{"b":2,"a":1}`)},
	{post(jsonType, `{"a":1,"b":2}`)}, {post(jsonType, `{"a":2,"b":1}`)},
	{post(jsonType+"; version=2", `{"a":1,"b":2}`)},
	{post("text/plain", `{"a":1,"b":2}`)}, {post("text/plain", `{"b":2,"a":1}`)},
	{post(jsonType, `{"a":1,"a":2}`)}, {post(jsonType, `{"a":2,"a":1}`)}, {post(jsonType, `{"a":2}`)},
	{post(jsonType, `{"a":1,"A":2,"B":3}`), post(jsonType, `{"B":3, "a":1, "A":2}`), post(jsonType, `{"a":1,"B":3,"A":2}`)},
	{post(jsonType, `{"A":2,"a":1,"B":3}`)},
	{post(jsonType, `{"7":1,"-7":2,"70":3,"":4,"0":5}`), post(jsonType, `{"0":5,"":4,"70":3,"-7":2,"7":1}`)},
	{post(jsonType, `[1,2]`)}, {post(jsonType, `[2,1]`)}, {post(jsonType, `[12]`)}, {post(jsonType, `["1",2]`)},
	{post(jsonType, `[[1],2]`)}, {post(jsonType, `[1,2] [3]`)}, {post(jsonType, `[1,2] [4]`)}, {post(jsonType, `[1,2,]`)},
	{post(jsonType, `9007199254740992`)}, {post(jsonType, `9007199254740993`)},
	{post(jsonType, `1`)}, {post(jsonType, `1.0`)},
	{post(jsonType, `["a","b"]`)}, {post(jsonType, `["a\",\"b"]`)}, {post(jsonType, `["a b"]`)}, {post(jsonType, `["ab"]`)},
	{post(jsonType, `"\ud800"`)}, {post(jsonType, `"\ud801"`)}, {post(jsonType, `"\ufffd"`), post(jsonType, "\"\ufffd\"")},
	{post(jsonType, "\"\xfe\"")}, {post(jsonType, "\"\xfd\"")},
	{post(jsonType, `{}`)}, {post(jsonType, `[]`)}, {post(jsonType, `null`)}, {post(jsonType, `{"a":null}`)},
	{post(jsonType, nested(maxDepth, "1")), post(jsonType, nested(maxDepth, " 1"))},
	{post(jsonType, nested(100_000, "1"))}, {post(jsonType, nested(100_000, "2"))},

	{post(formType, "a=1&b[c]=x+y"), post(formType+"; charset=utf-8", "b%5Bc%5D=x y&a=1")},
	{post(formType, "i[]=1&I[]=2")}, {post(formType, "I[]=2&i[]=1")},
	{post(formType, "a=1")}, {at("/?a=1")},
	{post(formType, "i[][a]=1&i[][b]=2&i[][a]=3")}, {post(formType, "i[][a]=1&i[][a]=3&i[][b]=2")},
	{post(formType, `{"sum":"1+1","b":2}`), post(formType, `{"b":2, "sum":"1+1"}`)}, {post(formType, `{"sum":"1 1","b":2}`)},
	{post(formType, `<a b="1+1"/>`)}, {post(formType, `<a b="1 1"/>`)},

	{
		parts("form-data", "one", field("a", "1"), file("x.txt", "text/plain", "hello")),
		parts("form-data", "two", file("x.txt", "text/plain", "hello"), "content-disposition: form-data; name=a\r\n\r\n1"),
	},
	{parts("form-data", "one", field("a", "1"), file("y.txt", "text/plain", "hello"))},
	{parts("form-data", "one", field("a", "1"), file("d/x.txt", "text/plain", "hello"))},
	{parts("form-data", "one", field("a", "1"), file("x.txt", "text/html", "hello"))},
	{parts("form-data", "one", field("a", "1"), file("x.txt", "text/plain", "hellO"))},
	{parts("form-data", "one", field("a", "1"), field("a", "2"))}, {parts("form-data", "one", field("a", "2"), field("a", "1"))},
	{parts("form-data", "one", field("a", "1"), field("A", "2"))}, {parts("form-data", "one", field("A", "2"), field("a", "1"))},
	{parts("form-data", "one", jsonField(`{"a":1,"A":2}`))}, {parts("form-data", "one", jsonField(`{"A":2,"a":1}`))},
	{parts("form-data", "one", field("a", "1"))}, {parts("form-data", "one", field("b", "1"))},
	{post("multipart/form-data; boundary=one", "--one\r\n"+field("a", "1")+"\r\n--one\r\n")},
	{parts("form-data", "one", jsonField(`{"a":1,"b":2}`)), parts("form-data", "two", jsonField(`{"b":2, "a":1}`))},
	{parts("form-data", "one", file("x", jsonType, `[1]`))}, {parts("form-data", "one", file("x", jsonType, `[ 1]`))},
	{parts("mixed", "one", field("a", "1"), field("b", "2")), parts("mixed", "two", field("a", "1"), field("b", "2"))},
	{parts("mixed", "one", field("b", "2"), field("a", "1"))},
}

func TestOnlySpellingsOfOneRequestMatch(t *testing.T) {
	seen := map[string]request{}
	for _, row := range spellings {
		want := row[0].fingerprint()
		if other, found := seen[want]; found {
			t.Errorf("%.200q matches %.200q", row[0], other)
		}
		seen[want] = row[0]
		for _, q := range row[1:] {
			if q.fingerprint() != want {
				t.Errorf("%.200q does not match %.200q", q, row[0])
			}
		}
	}
}

func TestStrippedPrefixesStayApart(t *testing.T) {
	var got []string
	record := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { got = append(got, Request(r, nil)) })
	for _, prefix := range []string{"/v1", "/v2"} {
		http.StripPrefix(prefix, record).ServeHTTP(httptest.NewRecorder(), at(prefix+"/orders").build())
	}
	if got[0] == got[1] {
		t.Error("/v1/orders matches /v2/orders")
	}
}

func TestFormsThatWereAlreadyParsedAreCompared(t *testing.T) {
	parsed := func(q request) string {
		r := q.build()
		r.FormValue("token")
		return Request(r, nil)
	}
	upload := func(boundary, content string) request {
		return parts("form-data", boundary, file("x.txt", "text/plain", content))
	}
	if parsed(post(formType, "a=1&b=2")) != parsed(post(formType, "b=2&a=1")) || parsed(upload("one", "x")) != parsed(upload("two", "x")) {
		t.Error("equal forms do not match")
	}
	if parsed(post(formType, "a=1")) == parsed(post(formType, "a=2")) || parsed(upload("one", "x")) == parsed(upload("one", "y")) {
		t.Error("different forms match")
	}
}

func TestStoredFingerprintsKeepTheirValue(t *testing.T) {
	for want, q := range map[string]request{
		"http1:dIaIS8d9LGsKECTDkUT9nZtMZ1PEQKusOK2NFDFq6_E": {"POST", "/orders?b=2&a=1", jsonType, `{"sku":"tea","count":[1,true]}`},
		"http1:J_0eZY2k5_LD8rAj8YKoF5MPAYYPkHY3YQGnSCoJhl8": post(formType, "b=2&a=1"),
		"http1:_iQqpPvQhqlqel_J9iBFFTjq6oRn7OBuBvK_rKZW8Hs": parts("form-data", "one", field("a", "1"), file("x.txt", "text/plain", "hello")),
		"http1:FYj80NVCEVv9Bp9GwlCXZFCxHNeqKMm3ZvH8wjr5FDU": post("text/plain", "hello"),
		"http1:5SF5FiRpHc_Ifkq8wOlVYrZlrtFMOcA_LSfD5sxHCmE": post(jsonType, `{"userId":1,"Größe":2,"ID":{"10":1,"09":2,"-1":3},"a":1,"a":2}`),
		"http1:Eq1i7tATdna6p5wW2JmWY2PbAr9GRC9zX1hm0n7b_Fs": at("/?pageSize=1&Sort=b&Sort=a"),
		"http1:-DT98AGzmVy9GF3eymGAvptO5EAdFbnyYpGLKcJSbl0": post(formType, `{"url":"/x?a=1&b=2&c=3","N":1}`),
	} {
		if got := q.fingerprint(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

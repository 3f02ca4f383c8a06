package fingerprint

import (
	"bytes"
	"encoding/json"
	"mime/multipart"
	"net/url"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"
)

func canonical(write func(*writer) bool) (string, bool) {
	var w writer
	ok := write(&w)
	return string(w.out), ok
}

func canonicalJSON(text []byte) (string, bool) {
	return canonical(func(w *writer) bool { return w.json(text) })
}

func decodeJSON(t *testing.T, text []byte) (value any) {
	d := json.NewDecoder(bytes.NewReader(text))
	d.UseNumber()
	if err := d.Decode(&value); err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	return value
}

// tokens counts a text's tokens; a round trip that drops a repeated member has fewer.
func tokens(text []byte) (n int) {
	d := json.NewDecoder(bytes.NewReader(text))
	d.UseNumber()
	for _, err := d.Token(); err == nil; _, err = d.Token() {
		n++
	}
	return n
}

// mayHaveAliases spots a text in which the order of members, which a map loses, may count.
func mayHaveAliases(form string) bool { return strings.Contains(form, string(aliasesInOrder)+"}") }

var surrogate = regexp.MustCompile(`\\u[dD][89a-fA-F]`)

func FuzzJSONAgreesWithEncodingJSON(f *testing.F) {
	f.Add([]byte(`{"b":[1,-0.5e+3,"\u00e9\n"],"a":{"y":null,"x":false}}`), []byte(`{"a":{"x":false,"y":null},"b":[1,-0.5e+3,"é\n"]}`))
	f.Add([]byte(`{"a":1,"a":2}`), []byte(`["\ud83d\ude00", true]`))
	f.Add([]byte("1\x00"), []byte(`01`))
	f.Fuzz(func(t *testing.T, a, b []byte) {
		form, ok := canonicalJSON(a)
		valid := json.Valid(a) && utf8.Valid(a)
		if ok && !valid || !ok && valid && len(a) < maxDepth && !surrogate.Match(a) {
			t.Fatalf("accepted: %v, valid: %v", ok, valid)
		}
		if !ok {
			return
		}
		value := decodeJSON(t, a)
		again, _ := json.MarshalIndent(value, "", " ")
		if other, _ := canonicalJSON(again); (other == form) != (tokens(a) == tokens(again)) && !mayHaveAliases(form) {
			t.Fatalf("match with %q: %v", again, other == form)
		}
		if other, _ := canonicalJSON(b); other == form && !reflect.DeepEqual(value, decodeJSON(t, b)) {
			t.Fatal("different values match")
		}
	})
}

func FuzzFormsMatchOnlyIfNetURLReadsThemAlike(f *testing.F) {
	f.Add("a=1&b=x+y&a=2", "b=x%20y&a=1&a=2")
	f.Add("i[][a]=1&c&i[][b]=%zz", "a;b")
	f.Fuzz(func(t *testing.T, a, b string) {
		of := func(s string) (string, bool) { return canonical(func(w *writer) bool { return w.fields(s) }) }
		form, ok := of(a)
		if !ok {
			return
		}
		values, err := url.ParseQuery(a)
		if err != nil {
			t.Fatal(err)
		}
		otherValues, _ := url.ParseQuery(b)
		if other, _ := of(b); other == form && !reflect.DeepEqual(values, otherValues) {
			t.Fatal("different forms match")
		}
		first, _ := of("%00%01first=1&" + a)
		if last, _ := of(a + "&%00%01first=1"); first != last && !bytes.Contains([]byte(form), []byte("first")) {
			t.Fatal("the order of fields matters")
		}
	})
}

func FuzzMultipartIgnoresOnlyTheBoundary(f *testing.F) {
	f.Add("name", []byte("content\r\n--one"), []byte(parts("form-data", "one", field("a", "1"), jsonField("{}")).body))
	f.Fuzz(func(t *testing.T, name string, content, raw []byte) {
		if form, ok := canonical(func(w *writer) bool { return w.multipart(raw, "one", true) }); !ok && form != "" {
			t.Fatal("a refused body left output behind")
		}
		upload := func(content []byte) string {
			var body bytes.Buffer
			form := multipart.NewWriter(&body)
			part, _ := form.CreateFormFile(url.QueryEscape(name), "x")
			_, _ = part.Write(content)
			form.Close()
			return post(form.FormDataContentType(), body.String()).fingerprint()
		}
		if (upload(content) == upload(raw)) != bytes.Equal(content, raw) {
			t.Fatal("the match does not follow the content")
		}
		if first := upload(content); first != upload(content) {
			t.Fatal("a new boundary does not match")
		}
	})
}

package idempotency

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"
)

func TestStoredFormatKeepsItsMeaning(t *testing.T) {
	const stored = `{"version":1,"status":201,"header":{"Content-Type":[],"X-Tag":["a",{"base64":"6Q=="}]},"appended":["X-Tag"],"body":"hi","trailer":{"X-Sum":["1"]}}`
	want := Response{
		Status: 201, Header: http.Header{"Content-Type": {}, "X-Tag": {"a", "\xe9"}}, Body: []byte("hi"),
		Trailer: http.Header{"X-Sum": {"1"}}, appended: []string{"X-Tag"},
	}
	var got Response
	if err := json.Unmarshal([]byte(stored), &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v, %v", got, err)
	}
	if written, err := json.Marshal(want); string(written) != stored {
		t.Errorf("wrote %s, %v", written, err)
	}
}

func TestEscapesDoNotSwellALargeBodyPastTheStoresLimit(t *testing.T) {
	body := bytes.Repeat([]byte("<"), maxStoredText+1)
	if stored, err := storedBytes(body).MarshalJSON(); err != nil || len(stored) > len(body)*3/2 {
		t.Errorf("%d bytes became %d, %v", len(body), len(stored), err)
	}
}

func TestOperatorWritesAResponseInShort(t *testing.T) {
	for text, want := range map[string]Response{
		`{"status":204}`: {Status: 204},
		`{"Status":200,"Body":{"base64":"/w=="}}`: {Status: 200, Body: []byte{0xff}},
		`{"status":201,"header":{"Location":"/orders/7"},"json":{"order":7}}`: {
			Status: 201, Header: http.Header{"Location": {"/orders/7"}, "Content-Type": {"application/json"}}, Body: []byte(`{"order":7}`),
		},
		`{"status":402,"header":{"content-type":"application/problem+json"},"json":1}`: {
			Status: 402, Header: http.Header{"content-type": {"application/problem+json"}}, Body: []byte("1"),
		},
	} {
		var got Response
		if err := json.Unmarshal([]byte(text), &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
	}
}

func TestMistypedResponseIsRefusedWithItsCause(t *testing.T) {
	for text, cause := range map[string]string{
		`{"order":7}`: `unknown field "order"`, `{"body":"x"}`: `no "status"`, `null`: `no "status"`, `"done"`: "is an object",
		`{"status":42}`: "from 200 to 999", `{"status":200,"body":{"order":7}}`: "base64", `{"status":200,"body":"","json":1}`: "both",
		`{"version":2,"status":200,"new":1}`: "version 2", `{"status":200,"omitted":"x"}`: "unknown reason",
	} {
		if err := json.Unmarshal([]byte(text), new(Response)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func FuzzResponsesSurviveTheStore(f *testing.F) {
	f.Add([]byte(`{"status":201,"header":{"a":["b",{"base64":"AA=="}],"c":null},"json":[1]}`), "caf\xe9")
	f.Fuzz(func(t *testing.T, body []byte, value string) {
		var read, back Response
		if json.Unmarshal(body, &read) == nil && read.omitted == "" && read.Header["Content-Encoding"] == nil {
			w := httptest.NewRecorder()
			if new(Middleware).replay(w, httptest.NewRequest(http.MethodPost, "/", nil), "k", &read); w.Code < 200 {
				t.Fatalf("replayed %d", w.Code)
			}
		}
		data, _ := json.Marshal(Response{Status: 200, Header: http.Header{"X": {value}}, Body: body})
		if err := json.Unmarshal(data, &back); err != nil || !bytes.Equal(back.Body, body) || back.Header.Get("X") != value {
			t.Fatalf("%s came back as %+v, %v", data, back, err)
		}
	})
}

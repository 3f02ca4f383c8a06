package idempotency

import (
	"encoding/json"
	"errors"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestQuotedKeysFollowTheStructuredFieldTests(t *testing.T) {
	for _, name := range []string{"string.json", "string-generated.json"} {
		data, err := os.ReadFile(filepath.Join("..", "..", "..", "shared", "structured-fields", name))
		if errors.Is(err, fs.ErrNotExist) {
			t.Skip("the HTTP working group's structured field tests are not in ../shared/structured-fields")
		}
		var cases []struct {
			Name     string
			Raw      []string
			Expected []any
			MustFail bool `json:"must_fail"`
			CanFail  bool `json:"can_fail"`
		}
		if err := errors.Join(err, json.Unmarshal(data, &cases)); err != nil || len(cases) == 0 {
			t.Fatal(name, err)
		}
		for _, c := range cases {
			want := ""
			if !c.MustFail && !c.CanFail && len(c.Expected[0].(string)) <= maxKeyLength {
				want = c.Expected[0].(string)
			}
			if key, err := parseKey(c.Raw); key != want || (err == nil) != (want != "") {
				t.Errorf("%s: got %q, %v; want %q", c.Name, key, err, want)
			}
		}
	}
}

var (
	quotedKey = regexp.MustCompile(`^"([ !#-\[\]-~]|\\["\\]){1,255}"$`)
	bareKey   = regexp.MustCompile(`^[!#-&(-+\--~][!#-+\--~]{0,254}$`)
	typeable  = regexp.MustCompile(`^[0-9a-f]{32}:[\w.:/+=@%-]+$`)
)

func FuzzKeysFollowTheirGrammar(f *testing.F) {
	for _, seed := range []string{"8e03978e", ` "a \"b\" \\" `, `"a";p=1`, `'a'`, `"\`, "a b", "%41$(x)", `"` + strings.Repeat(`\\`, 255) + `"`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		key, err := parseKey([]string{value})
		value = strings.Trim(value, " \t")
		if valid := quotedKey.MatchString(value) || bareKey.MatchString(value); valid != (err == nil) {
			t.Fatalf("valid: %v, error: %v", valid, err)
		}
		if err != nil {
			return
		}
		if quoted := `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(key) + `"`; value != key && value != quoted {
			t.Fatalf("the key is %q", key)
		}
		id := ID("scope", key)
		if back, _ := url.PathUnescape(id[33:]); back != key || !typeable.MatchString(id) || len(id) > 1024 {
			t.Fatalf("the ID is %q", id)
		}
	})
}

func TestStoredIDsKeepTheirValue(t *testing.T) {
	// printf abc | sha256sum
	if got := ID("abc", "order 7"); got != "ba7816bf8f01cfea414140de5dae2223:order%207" {
		t.Error(got)
	}
	if got := ID(GlobalScope, "evt_1"); got != "global:evt_1" {
		t.Error(got)
	}
}

func TestByHeaderReadsEveryValueAndTheHost(t *testing.T) {
	r := &http.Request{Host: "tenant.example", Header: http.Header{"X-Api-Key": {"a", "b"}, "X-Empty": {"", ""}}}
	for name, want := range map[string]string{"x-api-key": "a\nb", "host": "tenant.example", "X-Empty": "", "X-Absent": ""} {
		if got := ByHeader(name)(r); got != want {
			t.Errorf("%s gives %q", name, got)
		}
	}
}

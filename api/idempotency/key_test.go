package idempotency

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
)

// RFC 8941, section 4.2.5: a string has printable ASCII, and escapes only quotes and backslashes.
func TestQuotedKeysAreStructuredFieldStrings(t *testing.T) {
	check := func(want string, values ...string) {
		t.Helper()
		if key, err := parseKey(values); key != want || (err == nil) != (want != "") {
			t.Errorf("%q: got %q, %v; want %q", values, key, err, want)
		}
	}
	for b := range 256 {
		char, plain, escaped := string([]byte{byte(b)}), "", ""
		if b == '"' || b == '\\' {
			escaped = "a" + char + "z"
		} else if 0x20 <= b && b <= 0x7e {
			plain = "a" + char + "z"
		}
		check(plain, `"a`+char+`z"`)
		check(escaped, `"a\`+char+`z"`)
	}
	longest := strings.Repeat(`\`, maxKeyLength)
	check(longest, `"`+longest+longest+`"`)
	check("  ", ` "  "`+"\t")
	check("", `"one`, `two"`)
	for _, value := range []string{`""`, `"`, `"a`, `a"`, `"a\"`, `"a\`, `'a'`, `"a"b`, `"a";p=1`, `"a", "b"`, `"é"`, `"` + strings.Repeat("a", maxKeyLength+1) + `"`} {
		check("", value)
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
		if back, _ := url.PathUnescape(id[33:]); back != key || KeyOf(id) != key || !typeable.MatchString(id) || len(id) > 1024 {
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

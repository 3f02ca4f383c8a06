package request

import "testing"

func TestTextFindsAKeyOrAPathAsTheClientSentIt(t *testing.T) {
	post := func(key, path string) Case {
		return Case{ID: "global:" + key, History: History{Route: NewRoute("POST", path)}}
	}
	for _, test := range []struct {
		Case
		text string
		want bool
	}{
		{post("auth0%7c7%23a", "/"), "auth0|7#a", true},
		{post("auth0%7c7%23a", "/"), "auth0%7C7", true},
		{post("auth0%7c7%23a", "/"), "auth0|8", false},
		{post("a%20b%2cc", "/"), "a b,c", true},
		{post("a%20b%2cc", "/"), `"a b,c"`, true},
		{post("a%20b%2cc", "/"), `"a b"`, false},
		{post("50%2541", "/"), "50%41", true},
		{post("50%2541", "/"), "50A", false},
		{post("k", "/pay/caf%C3%A9"), "POST /pay/CAFÉ", true},
		{post("k", "/pay/café"), "/pay/caf%c3%a9", true},
		{post("k", "/100%/a%20b%C"), "100%/a b", true},
		{Case{ID: "order%41"}, "orderA", false},
	} {
		if got := (&Filter{Text: test.text}).Matches(&test.Case); got != test.want {
			t.Errorf("%q in %q %q: got %v", test.text, test.ID, test.Route, got)
		}
	}
}

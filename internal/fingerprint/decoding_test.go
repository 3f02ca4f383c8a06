package fingerprint

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"unicode"
)

func decodeAs[T any](q request) any {
	var value T
	if err := json.Unmarshal([]byte(q.body), &value); err != nil {
		return err
	}
	return value
}

func formValue(q request) any { return q.build().FormValue("amount") }

func TestRequestsThatGoDecodesDifferentlyDoNotMatch(t *testing.T) {
	type order struct {
		Amount, Sku, Größe int
		Lines              []struct{ Price struct{ Amount int } }
	}
	swapped := func(contentType, format, a, b string) [2]request {
		return [2]request{post(contentType, fmt.Sprintf(format, a, b)), post(contentType, fmt.Sprintf(format, b, a))}
	}
	quoted := func(text string) request {
		return parts("form-data", "one", "Content-Transfer-Encoding: quoted-printable\r\nContent-Type: application/json\r\n"+field("amount", text))
	}
	for name, c := range map[string]struct {
		pair   [2]request
		decode func(request) any
	}{
		"case":             {swapped(jsonType, `{%s,%s}`, `"amount":1`, `"Amount":900`), decodeAs[order]},
		"apart":            {swapped(jsonType, `{%s,"B":0,"_":0,%s}`, `"amount":1`, `"AMOUNT":900`), decodeAs[order]},
		"escaped":          {swapped(jsonType, `{%s,%s}`, `"amount":1`, `"\u0041mount":900`), decodeAs[order]},
		"long s":           {swapped(jsonType, `{%s,%s}`, `"sku":1`, `"ſku":900`), decodeAs[order]},
		"Kelvin sign":      {swapped(jsonType, `{%s,%s}`, `"sku":1`, `"s\u212au":900`), decodeAs[order]},
		"umlaut":           {swapped(jsonType, `{%s,%s}`, `"größe":1`, `"grÖẞe":900`), decodeAs[order]},
		"deep":             {swapped(jsonType, `{"lines":[{"price":{%s,%s}}]}`, `"amount":1`, `"Amount":900`), decodeAs[order]},
		"leading zero":     {swapped(jsonType, `{%s,%s}`, `"7":1`, `"007":900`), decodeAs[map[int]int]},
		"sign":             {swapped(jsonType, `{%s,%s}`, `"7":1`, `"+7":900`), decodeAs[map[int]int]},
		"negative":         {swapped(jsonType, `{%s,%s}`, `"-7":1`, `"-07":900`), decodeAs[map[int]int]},
		"zero":             {swapped(jsonType, `{%s,%s}`, `"0":1`, `"-0":900`), decodeAs[map[int]int]},
		"labelled as form": {swapped(formType, `{%s,%s}`, `"amount":1`, `"Amount":900`), decodeAs[order]},
		"form within JSON": {swapped(formType, `{%s,%s}`, `"a":"&amount=1&"`, `"b":"&amount=900&"`), formValue},
		"quoted-printable": {[2]request{quoted(`"=31"`), quoted(`"\u003d31"`)}, formValue},
		"too many fields":  {[2]request{at("/?amount=1"), at("/?amount=1" + strings.Repeat("&", maxFields))}, formValue},
	} {
		if a, b := c.decode(c.pair[0]), c.decode(c.pair[1]); reflect.DeepEqual(a, b) {
			t.Errorf("%s: both decode to %v", name, a)
		}
		if c.pair[0].fingerprint() == c.pair[1].fingerprint() {
			t.Errorf("%s: they match", name)
		}
	}
}

func TestEveryFoldKeepsItsOrder(t *testing.T) {
	for r := range unicode.MaxRune {
		for other := unicode.SimpleFold(r); other != r; other = unicode.SimpleFold(other) {
			a, _ := canonicalJSON(fmt.Appendf(nil, `{"%c":1,"%c":2}`, r, other))
			b, _ := canonicalJSON(fmt.Appendf(nil, `{"%c":2,"%c":1}`, other, r))
			if a == b {
				t.Fatalf("%U and %U may change places", r, other)
			}
		}
	}
}

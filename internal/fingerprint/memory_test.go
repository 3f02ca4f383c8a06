package fingerprint

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
)

const largeSize = 2 << 20

// filled repeats a piece, with a falling number in it, up to largeSize.
func filled(before, piece, after string) string {
	var b strings.Builder
	b.WriteString(before)
	for i := 1 << 22; b.Len() < largeSize; i-- {
		b.WriteString(strings.ReplaceAll(piece, "#", fmt.Sprintf("%x", i)))
	}
	return b.String() + after
}

func TestALargeBodyTakesAtMostFiveTimesItsSize(t *testing.T) {
	const form, json, parts = "application/x-www-form-urlencoded", "application/json", "multipart/form-data; boundary=b"
	half, long := strings.Repeat("a", largeSize/2), strings.Repeat("v", 1000)
	for name, c := range map[string][2]string{
		"tiny fields":            {form, filled("", "a&", "")},
		"distinct fields":        {form, filled("", "#=1&", "")},
		"long escaped fields":    {form, filled("", "#=%20+"+long+"&", "")},
		"two long aliases":       {form, "a" + half + "&A" + half},
		"JSON as a form":         {form, `{"b":"&+` + half + `&","a":"+` + half + `"}`},
		"tiny members":           {json, filled("{", `"":1,`, `"":1}`)},
		"distinct aliases":       {json, filled("{", `"a#":1,"A#":1,`, `"":1}`)},
		"tiny elements":          {json, filled("[", "1,", "1]")},
		"many objects":           {json, filled("[", `{"a":1,"A":1},`, "1]")},
		"nested around one text": {json, strings.Repeat(`{"b":`, 150) + `"` + half + half + `"` + strings.Repeat(`,"a":1}`, 150)},
		"one file":               {parts, "--b\r\nA: b\r\n\r\n" + half + half + "\r\n--b--"},
		"JSON parts":             {parts, filled("", "--b\r\nContent-Type: application/json\r\n\r\n"+`{"b":"`+strings.Repeat(long, 20)+`","a":1}`+"\r\n", "--b--")},
		"tiny headers":           {parts, strings.Repeat("--b\r\n"+strings.Repeat("A:b\r\n", 1000)+"\r\n\r\n", 2000) + "--b--"},
	} {
		r, body := httptest.NewRequest(http.MethodPost, "/", nil), []byte(c[1])
		r.Header.Set("Content-Type", c[0])
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		Request(r, body)
		runtime.ReadMemStats(&after)
		if times := float64(after.TotalAlloc-before.TotalAlloc) / float64(len(body)); times > 5 {
			t.Errorf("%s: %.1f times the body", name, times)
		}
	}
}

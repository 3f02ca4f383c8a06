package api_test

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
)

// releasedKeys are sort functions for the rows 1 to 12 that the release accepts.
var releasedKeys = map[string]func(n int) api.SortKey{
	"json.Number":            func(n int) api.SortKey { return api.SortBy(json.Number(strconv.Itoa(n))) },
	"json.Number descending": func(n int) api.SortKey { return api.SortBy(api.Desc(json.Number(strconv.Itoa(-n)))) },
	"json.Number, second":    func(n int) api.SortKey { return api.SortBy(true, new(json.Number(strconv.Itoa(n)))) },
	"net.IP":                 func(n int) api.SortKey { return api.SortBy(net.IPv4(10, 0, 0, byte(n))[n%2*12:]) },
	"digits in a string":     func(n int) api.SortKey { return api.SortBy(fmt.Sprintf("%02d", n)) },
	"json.RawMessage":        func(n int) api.SortKey { return api.SortBy(json.RawMessage{'a' + byte(n)}) },
	"net.HardwareAddr":       func(n int) api.SortKey { return api.SortBy(net.HardwareAddr{0, 1, byte(n)}) },
	"time.Duration":          func(n int) api.SortKey { return api.SortBy(time.Duration(n) * time.Hour) },
	"time.Month descending":  func(n int) api.SortKey { return api.SortBy(api.Desc(time.Month(13 - n))) },
	"nil and a time":         func(n int) api.SortKey { return api.SortBy((*string)(nil), time.Unix(int64(n), 0)) },
}

// The release wrote the file. It maps each name above, and a secret, to the cursor that ends a page of 5.
func TestAReleasedCursorWorksUnlessItsOrderChanged(t *testing.T) {
	var released map[string]map[string]string
	must(0, json.Unmarshal(must(os.ReadFile("testdata/sortkeys_released.json")), &released))
	equal(t, "keys in the file", len(released), len(releasedKeys))
	for name, cursors := range released {
		reordered := strings.HasPrefix(name, "json.Number") || name == "net.IP"
		for secret, old := range cursors {
			for _, standalone := range []bool{false, true} {
				bubble(t, name, func(t *testing.T) {
					table := &numberTable{}
					p := must(api.NewPaginator(start(t), "fixture", table.query, releasedKeys[name],
						api.PaginatorOptions{DefaultLimit: 5, Secret: []byte(secret), StandaloneCursors: standalone}))
					// An empty result cannot tell the cursor's fault, and must not hide it from a later one.
					handedBack := wantPage(t, p, "books", api.PageRequest{After: old}, "[] of 0").EndCursor
					table.replace(countdown(12)...)
					pass(time.Second)

					for _, cursor := range []string{old, handedBack} {
						if reordered {
							isErr(t, errOf(p.Page(t.Context(), "books", api.PageRequest{After: cursor})), api.ErrInvalidCursor)
							isErr(t, errOf(p.Page(t.Context(), "books", api.PageRequest{Before: cursor})), api.ErrInvalidCursor)
						} else {
							wantPage(t, p, "books", api.PageRequest{After: cursor}, "< [6 7 8 9 10] > of 12")
							wantPage(t, p, "books", api.PageRequest{Before: cursor}, "[1 2 3 4] > of 12")
						}
					}
					present := wantPage(t, p, "books", api.PageRequest{}, "[1 2 3 4 5] > of 12").EndCursor
					wantPage(t, p, "books", api.PageRequest{After: present}, "< [6 7 8 9 10] > of 12")
					// A replica on the release must read what it can, and refuse the rest by its version.
					if reordered || standalone {
						equal(t, "the version is above 2", must(base64.RawURLEncoding.DecodeString(present))[0] > 2, true)
					} else {
						equal(t, "today's cursor", present, old)
					}
				})
			}
		}
	}
}

func TestANumbersCursorOutlivesAResultWithoutNumbers(t *testing.T) {
	bubble(t, "an empty one, and one of nulls", func(t *testing.T) {
		var rows []any
		p := must(api.NewPaginator(start(t), "prices", func(context.Context, string) ([]any, error) { return rows, nil },
			func(price any) api.SortKey { return api.SortBy(api.Desc(price)) }, api.PaginatorOptions{DefaultLimit: 2}))
		numbers := []any{json.Number("-1"), json.Number("-2"), json.Number("10"), json.Number("100"), json.Number("9"), nil}
		read := func(result []any, after, want string) string {
			rows = result
			pass(time.Second)
			page := must(p.Page(t.Context(), "", api.PageRequest{After: after}))
			equal(t, "items", fmt.Sprint(page.Items), want)
			return page.EndCursor
		}
		read(numbers, read(nil, read(numbers, "", "[100 10]"), "[]"), "[9 -1]")
		read(numbers, read([]any{nil}, "", "[<nil>]"), "[]")
	})
}

package api_test

import (
	"context"
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
)

var cursorFixture = flag.String("fixture", "", "write cursors of the present format to this new file")

type fixtureFilter struct {
	Category string
	Sizes    []int
}

// fixturePages has every kind of sort key part. Only the last tells its rows apart.
func fixturePages(t *testing.T, secret string) func(api.PageRequest) api.Page[int] {
	p := must(api.NewPaginator(start(t), "fixture", func(context.Context, fixtureFilter) ([]int, error) {
		return []int{1, 2, 3, 4, 5}, nil
	}, func(n int) api.SortKey {
		return api.SortBy(api.Desc(time.Unix(1_700_000_000, 5)), "a\x00b", api.Desc([]byte{0xff}), true, -2.5, uint8(7),
			[16]byte{1}, (*int)(nil), api.Desc(new("z")), n/2)
	}, api.PaginatorOptions{DefaultLimit: 2, Secret: []byte(secret)}))
	return func(request api.PageRequest) api.Page[int] {
		return must(p.Page(t.Context(), fixtureFilter{"books", []int{1, 2}}, request))
	}
}

// Each file maps a secret to the cursor of row 2, whose sort key row 3 shares.
func TestCursorsOfEveryFormatStillWork(t *testing.T) {
	if *cursorFixture != "" {
		cursors := map[string]string{}
		for _, secret := range []string{"", "a secret for the fixture"} {
			cursors[secret] = fixturePages(t, secret)(api.PageRequest{}).EndCursor
		}
		file := must(os.OpenFile(*cursorFixture, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644))
		must(file.Write(append(must(json.MarshalIndent(cursors, "", "  ")), '\n')))
		must(0, file.Close())
	}
	checked := 0
	for _, path := range must(filepath.Glob("testdata/cursors*.json")) {
		var cursors map[string]string
		must(0, json.Unmarshal(must(os.ReadFile(path)), &cursors))
		for secret, cursor := range cursors {
			page := fixturePages(t, secret)
			equal(t, "after a cursor of "+path, [2]int(page(api.PageRequest{After: cursor}).Items), [2]int{3, 4})
			equal(t, "rows before it", len(page(api.PageRequest{Before: cursor}).Items), 1)
			checked++
		}
	}
	equal(t, "plain and sealed cursors were found", checked >= 2, true)
}

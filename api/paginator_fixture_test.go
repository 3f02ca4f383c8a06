package api_test

import (
	"context"
	"database/sql"
	"encoding/json"
	"flag"
	"math/big"
	"net"
	"net/netip"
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
		writeCursors(*cursorFixture, cursors)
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

var laterCursorFixture = flag.String("later-fixture", "", "write cursors of versions 3 to 6 to this new file")

// The file maps a name to the cursor of the second row, whose sort key has a part of each kind that versions 1 and 2 lack.
func TestCursorsOfTheLaterVersionsStillWork(t *testing.T) {
	secret := []byte("a secret for the fixture")
	pages := map[string]*numberPages{}
	for name, options := range map[string]api.PaginatorOptions{
		"plain": {}, "sealed": {Secret: secret},
		"standalone": {StandaloneCursors: true}, "standalone and sealed": {Secret: secret, StandaloneCursors: true},
	} {
		options.DefaultLimit, options.MaxAge = 2, api.Forever
		pages[name] = must(api.NewPaginator(start(t), "fixture", upTo(5), func(n int) api.SortKey {
			return api.SortBy(json.Number("-1.5e3"), api.Desc(net.IPv6loopback), new(big.Int).Lsh(big.NewInt(-1), 70),
				big.NewFloat(0.1), big.NewRat(-1, 3), netip.MustParsePrefix("10.1.2.3/8"), sql.NullString{}, n/2)
		}, options))
	}
	cursors := map[string]string{}
	if *laterCursorFixture != "" {
		for name, p := range pages {
			cursors[name] = firstCursor(t, p, "books").After
		}
		writeCursors(*laterCursorFixture, cursors)
	}
	must(0, json.Unmarshal(must(os.ReadFile("testdata/later_cursors.json")), &cursors))
	for name, p := range pages {
		wantPage(t, p, "books", api.PageRequest{After: cursors[name]}, "< [2 5] > of 5")
	}
	alone := must(pages["standalone and sealed"].PageByCursor(t.Context(), api.PageRequest{Before: cursors["standalone and sealed"]}))
	equal(t, "rows before it", len(alone.Items), 1)
}

func writeCursors(path string, cursors map[string]string) {
	file := must(os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644))
	must(file.Write(append(must(json.MarshalIndent(cursors, "", "  ")), '\n')))
	must(0, file.Close())
}

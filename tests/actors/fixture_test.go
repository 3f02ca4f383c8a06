package actors

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

var newFixture = flag.String("fixture", "", "write this version's records to the `file` testdata/NAME.json, which must be new")

// fixtureIDs is more than a key's record holds, so that some replies have their own.
const fixtureIDs = 18

// visit makes one record of each format, or finds them. Fixtures are never changed, so neither are these calls.
func visit(t *testing.T, s *service) *accounts {
	bank := s.accounts(options{Retention: api.Forever}, nil)
	for i := range fixtureIDs {
		equal(t, "the reply", must(bank.AskOnce(t.Context(), "ann", fmt.Sprint("id-", i), deposit{Amount: 100})), 100*(i+1))
	}
	equal(t, "the closing's reply", must(bank.AskOnce(t.Context(), "bob", "close", deposit{7, "close"})), 7)
	return bank
}

func TestWriteFixture(t *testing.T) {
	if *newFixture == "" {
		t.Skip("no -fixture")
	}
	s := start(t, filepath.Join(t.TempDir(), "actors.db"))
	visit(t, s)
	file := must(os.OpenFile(*newFixture, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644))
	defer file.Close()
	for _, record := range s.records() {
		must(0, json.NewEncoder(file).Encode(record.Content))
	}
}

func TestFixturesStillOpen(t *testing.T) {
	paths := must(filepath.Glob("testdata/*.json"))
	equal(t, "there are fixtures", len(paths) > 0, true)
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			onEachStore(t, func(t *testing.T, location string) {
				s, file := start(t, location), must(os.Open(path))
				defer file.Close()
				for lines := json.NewDecoder(file); lines.More(); {
					var content store.Content
					must(0, lines.Decode(&content))
					must(s.store.Claim(t.Context(), store.Claim{Content: content}))
					must(s.store.Write(t.Context(), store.Write{Content: content, IfToken: content.Token}))
				}
				bank := visit(t, s)
				equal(t, "turns", bank.Stats().Turns, 0)
				wantError(t, errOf(bank.AskOnce(t.Context(), "ann", "id-0", deposit{Amount: 1})), api.ErrMismatch, "")
				wantBalance(t, bank, "ann", 100*fixtureIDs)
				wantBalance(t, bank, "bob", 0)
			})
		})
	}
}

package main

import (
	"database/sql"
	"path/filepath"
	"testing"

	"github.com/keyactor/keyactor/api"
)

func TestAllContendersGiveTheSamePages(t *testing.T) {
	rt, err := api.Start(api.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer rt.Close(t.Context())
	db, err := sql.Open("sqlite", filepath.Join(t.TempDir(), "items.db"))
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()

	contenders, err := newContenders(t.Context(), rt, db, shuffledItems(30*pageSize+1))
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range contenders {
		if len(c.cursors) != 31 {
			t.Errorf("%s has %d pages, want 31", c.name, len(c.cursors))
		}
	}
}

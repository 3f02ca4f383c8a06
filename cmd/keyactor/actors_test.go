package main

import (
	"context"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/storeopen"
)

func (a *app) accounts() *api.Actors[string, int, int] {
	return must(api.NewActors(a.rt, "accounts", func(_ context.Context, turn *api.Turn[string, int], cents int) (int, error) {
		turn.State += cents
		return turn.State, nil
	}, api.ActorOptions[string, int]{Store: a.store}))
}

func TestActorsStatesAreShownAndCopiedAndNeverDeleted(t *testing.T) {
	a := newApp(t)
	accounts := a.accounts()
	for id := range 20 {
		must(accounts.AskOnce(t.Context(), "ann", fmt.Sprint(id), 100))
	}
	a.do("summary").want(exitOK, "actors")
	a.do("list", "accounts").want(exitOK, `"ann"`, "2000", `["ann","0"]`, "(only replies)")
	a.do("show", "accounts", "ann").want(exitOK, "accounts (actors)", "Value:\n2000")
	a.do("show", "accounts", "ann", "--raw").wantExactly("\x19\x07\xd0")
	a.do("show", "accounts", `["ann","0"]`, "--raw").want(exitRefused, "only an actor's replies")
	a.do("delete", "accounts", "ann").want(exitRefused, "actors' states")
	a.do("delete", "accounts", "--yes").want(exitRefused, "actors' states")
	a.do("release", "accounts", "ann", "--force").want(exitRefused, "a set of actors")

	to := filepath.Join(t.TempDir(), "new.db")
	a.do("copy", to, "--requests-only").want(exitOK)
	moved := &app{rt: must(api.Start(api.Config{})), store: must(storeopen.Open(t.Context(), to, storeopen.Options{}))}
	defer moved.store.Close()
	defer moved.rt.Close(t.Context())
	accounts = moved.accounts()
	same(t, "an old reply", must(accounts.AskOnce(t.Context(), "ann", "0", 100)), 100)
	same(t, "the balance", must(accounts.Ask(t.Context(), "ann", 0)), 2000)
}

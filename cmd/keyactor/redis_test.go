package main

import (
	"errors"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/storeopen"
	"github.com/keyactor/keyactor/internal/storeopen/redistest"
)

func (r result) wantNo(password string) {
	r.t.Helper()
	if strings.Contains(r.stdout+r.stderr, password) {
		r.t.Errorf("the password was printed:\n%s%s", r.stdout, r.stderr)
	}
}

func TestCommandsWorkOnRedis(t *testing.T) {
	server := redistest.Private(t)
	a := appOn(t, server.URL()+"?prefix=shop:")
	for _, r := range []result{
		a.do("summary").want(exitOK, "geocode", "payments"),
		a.do("summary", "--estimate", "--json").want(exitOK, "geocode"),
		a.do("list", "geocode").want(exitOK, "Lima", "Oslo"),
		a.do("halted").want(exitOK, "lost"),
		a.do("resolve", "payments", "lost", "--value", `{"Charge": "ch_2"}`).want(exitOK),
		a.do("delete", "geocode", "--tag", "L", "--yes").want(exitOK, "2"),
		a.do("maintain").want(exitOK),
	} {
		r.wantNo(server.Password)
	}
	same(t, "the resolved charge", must(replay(t, a.payments, "lost")).Charge, "ch_2")
	same(t, "the entries left", a.records("geocode"), 1)

	status, text := servePage(t, a.location).ask("?view=contents", "", "")
	if status != http.StatusOK || !strings.Contains(text, "payments") || strings.Contains(text, server.Password) {
		t.Errorf("the inspector answered %d:\n%s", status, text)
	}
}

func TestWrongRedisURLsExitWithTheirCauseAndNoPassword(t *testing.T) {
	server := redistest.Private(t)
	for location, want := range map[string]struct {
		code  int
		cause string
	}{
		server.URL():              {exitNotFound, "no keyactor store"},
		server.URL() + "/first":   {exitUsage, "database number"},
		server.URL() + "?prefx=a": {exitUsage, "prefx"},
		"redis://:1/" + server.Password + "@" + server.Address: {exitUsage, "ambiguous"},
		"redis://:x" + server.Password + "@" + server.Address:  {exitFailed, "WRONGPASS"},
		"rediz://:" + server.Password + "@" + server.Address:   {exitUsage, ""},
		"redis:/:" + server.Password + "@" + server.Address:    {exitUsage, ""},
	} {
		invoke(t, "", "summary", location).want(want.code, want.cause).wantNo(server.Password)
	}
	invoke(t, "", server.URL()).want(exitUsage).wantNo(server.Password)
}

func TestCopyMovesAServiceToRedisAndBack(t *testing.T) {
	const copied = "Copied 6 records. Checked that TO holds 3 requests, 0 receipts and 3 entries of FROM.\n"
	a, location, back := newApp(t), redistest.URL(t), filepath.Join(t.TempDir(), "back.db")
	must(0, a.rt.Close(t.Context()))
	a.do("copy", location).wantExactly(copied)
	a.do("copy", location).want(exitOK, "Copied 0 records.")
	invoke(t, "", "copy", location, location+"/0").want(exitUsage, "the same store")
	invoke(t, "", "copy", location, location+"?prefix=other:").wantExactly(copied)
	invoke(t, "", "copy", location, back).wantExactly(copied)

	for _, location := range []string{location, back} {
		rt, s := must(api.Start(api.Config{})), must(storeopen.Open(t.Context(), location, storeopen.Options{}))
		payments := must(api.NewTracker(rt, "payments", api.TrackerOptions[receipt]{Store: s}))
		same(t, "the replayed charge", must(replay(t, payments, "paid")).Charge, "ch_1")
		if _, err := replay(t, payments, "lost"); !errors.Is(err, api.ErrHalted) {
			t.Errorf("the halted request gave %v", err)
		}
		must(0, errors.Join(rt.Close(t.Context()), s.Close()))
	}
}

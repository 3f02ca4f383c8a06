package main

import (
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
)

func TestDeleteReachesARunningService(t *testing.T) {
	for name, test := range map[string]struct {
		args    []string
		deleted int64
	}{
		"key":         {[]string{"geocode", `{"City":"Lima","Zoom":3}`}, 1},
		"name":        {[]string{"geocode", "--yes"}, 4},
		"tag":         {[]string{"--tag", "L", "--yes"}, 2},
		"age":         {[]string{"--older-than", "1s", "--yes"}, 3},
		"idle":        {[]string{"geocode", "--idle-for", "1s", "--yes"}, 2},
		"tag and age": {[]string{"--tag", "O", "--older-than", "1s", "--yes"}, 1},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				a := newApp(t)
				time.Sleep(2 * time.Second)
				a.look("Oslo", "Ottawa")
				must(0, a.geocode.Maintain(t.Context()))
				same(t, "the dry run", decoded[deleted](a.do("delete", append(test.args, "--json", "--dry-run")...)), deleted{test.deleted, true})
				same(t, "the result", decoded[deleted](a.do("delete", append(test.args, "--json")...)), deleted{test.deleted, false})
				time.Sleep(time.Second)
				same(t, "loads", a.look("Lima", "Lyon", "Oslo", "Ottawa"), test.deleted)
				same(t, "requests", a.records("payments"), 3)
			})
		})
	}
}

func TestABulkDeleteNeedsConfirming(t *testing.T) {
	a := newApp(t)
	for _, answer := range []string{"", "\n", "no\n", "yes please\n"} {
		invoke(t, answer, "delete", a.location, "geocode").want(exitRefused, `This will delete 3 entries of ["geocode"]`)
	}
	script := must(os.Open(a.file("yes\n")))
	defer script.Close()
	var out strings.Builder
	code := run(t.Context(), []string{"delete", a.location, "geocode"}, script, &out, &out)
	result{t, code, out.String(), ""}.want(exitRefused, "--yes")
	same(t, "entries", a.records("geocode"), 3)
	invoke(t, "Y\r\n", "delete", a.location, "geocode").want(exitOK, "Deleted 3 entries.")
	same(t, "entries once confirmed", a.records("geocode"), 0)
}

func TestASlipDeletesNothing(t *testing.T) {
	a := newApp(t)
	a.do("delete", "--yes").want(exitUsage, "say what to delete")
	a.do("delete", "", "--tag", "L", "--yes").want(exitUsage, "NAME is empty")
	a.do("delete", "geocode", "", "--yes").want(exitUsage, "KEY is empty")
	a.do("delete", "geocode", "--tag", "", "--yes").want(exitUsage, "cannot be empty")
	a.do("delete", "geocode", "--tag", "L", "--tag", "O", "--yes").want(exitUsage, "one tag")
	a.do("delete", "geocode", "--older-than", "0", "--yes").want(exitUsage, "more than zero")
	a.do("delete", "geocode", "x", "--tag", "L").want(exitUsage, "cannot be combined")
	a.do("delete", "geocod", "--yes").want(exitNotFound, "keyactor summary")
	a.do("delete", "payments", "--yes").want(exitRefused, "release")
	a.do("delete", "payments", "paid").want(exitRefused, "release")
	same(t, "records", a.records(""), 6)
}

func TestMaintainRemovesWhatHasExpired(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newApp(t)
		brief := must(api.NewCache(a.rt, "brief", nil, api.CacheOptions[int, int]{Store: a.store, MaxAge: time.Millisecond}))
		must(0, brief.Set(t.Context(), 1, 1))
		time.Sleep(time.Millisecond)
		a.do("maintain", "geocode").wantExactly("Removed 0 expired records.\n")
		a.do("maintain").wantExactly("Removed 1 expired record.\n")
		same(t, "records", a.records(""), 6)
	})
}
